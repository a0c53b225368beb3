"""Fits the confidence of each pass, the weights that join them, and when to skip the second."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from digitwire_server.model import Model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.recognition.confidence import Evidence
from digitwire_server.recognition.fusion import Passes, fused, ranking_features
from digitwire_server.recognition.nbest import NBest
from digitwire_server.recognition.options import Options
from digitwire_server.recognition.second_pass import Opinion
from digitwire_server.recognition.session import Session, advance_first_pass
from digitwire_server.recognition.two_passes import TwoPasses
from digitwire_server.recognition.verdict import first_pass_result
from digitwire_server.tuning import Calibration, Fusion
from digitwire_shared.results import Result, Word
from digitwire_training.evaluation.calibration import Outcome, fit_calibration
from digitwire_training.evaluation.regression import conditional_logit, logistic_regression
from digitwire_training.evaluation.scoring import words_right
from digitwire_training.evaluation.sets import encode
from digitwire_training.listener.trials import CUTS, Trial

_WHOLE_SPAN = 1 << 20  # frames, so that each recording is one batch
_SKIP_THRESHOLDS = 0.92, 0.93, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99, 0.995
_SKIP_HARM = 0.0005  # the share of all trials that skipping may turn wrong
_BUSY_MARGINS = np.arange(0, 6, 0.25).tolist()


class Heard(NamedTuple):
    trial: Trial
    streamed: TwoPasses  # as the first pass left it
    passes: TwoPasses  # at the speaker's level, as the listener heard it
    opinion: Opinion

    def under(self, model: Model) -> "Heard":
        """As a model with the same networks and other weights would have heard it."""

        def again(one: TwoPasses) -> TwoPasses:
            first = first_pass_result(one.utterance, model, one.options)
            return replace(one, model=model, first=first)

        return self._replace(streamed=again(self.streamed), passes=again(self.passes))

    @property
    def both(self) -> Passes:
        return Passes(self.passes.utterance, self.passes.first.confidence, self.opinion)

    def result(self) -> Result:
        return self.streamed.settled_at_once() or self.passes.result_of(self.opinion)


def hear(model: Model, trials: Iterable[Trial]) -> Iterator[Heard]:
    """Both passes on each trial, but for those in which the first hears no speech."""
    model = replace(model, fusion=Fusion())
    for trial in trials:
        grammar = parse_grammar(trial.grammar, model.words)
        session = Session(model, Options(grammar, min_confidence=0, commands=trial.commands))
        session.feed(encode(trial.recording.samples, model.codec, trial.step))
        session.finish()
        for event in advance_first_pass([session], _WHOLE_SPAN)[0]:
            if isinstance(event, TwoPasses):
                passes = event.at_the_speakers_level()
                yield Heard(trial, event, passes, passes.listen())


def fit_passes(model: Model, heard: Sequence[Heard]) -> Model:
    """Each weight is drawn towards the model's own, so that a few trials change little."""
    plain = [h for h in heard if not h.trial.commands and not h.opinion.nbest.grammar.has_letters]
    numbers = [h for h in plain if not h.opinion.nbest.grammar.takes_answers]
    first = _calibration(numbers, _of_first_pass, model.calibration)
    model = replace(model, calibration=replace(first, answer=model.calibration.answer))
    plain, prior = [h.under(model) for h in plain], model.fusion

    choices = [(_choice(h), h.trial.importance) for h in plain if h.trial.kind not in CUTS]
    choices = [(choice, weight) for choice, weight in choices if any(right for _, right in choice)]
    ranking = conditional_logit([c for c, _ in choices], [w for _, w in choices], prior.ranking)
    lettered = [h for h in heard if h.opinion.nbest.grammar.has_letters]
    said = [(h.trial, command) for h in heard if (command := h.opinion.command)]
    fusion = Fusion(
        ranking,
        _calibration(plain, lambda h: fused(h.both, ranking), prior.both),
        _calibration(lettered, lambda h: fused(h.both, ranking), prior.letters),
        logistic_regression(
            [command.features for _, command in said],
            [command.name == trial.answer for trial, command in said],
            [trial.importance for trial, _ in said],
            prior.command,
        ),
    )
    return _with_shortcuts(replace(model, fusion=fusion), plain)


def _of_first_pass(heard: Heard) -> tuple[NBest, Evidence | None]:
    return heard.streamed.utterance.nbest, heard.streamed.utterance.evidence


def _choice(heard: Heard) -> list[tuple[dict[str, float], bool]]:
    rows, trial = ranking_features(heard.both), heard.trial
    if trial.answer:
        return [(row, text == trial.answer) for (text, _), row in rows.items()]
    strings = (*heard.passes.utterance.nbest.hypotheses, *heard.opinion.nbest.hypotheses)
    accepted = {string.text for string in strings if string.accepted and string.words}
    return [(row, text not in accepted) for (text, _), row in rows.items()]


def _calibration(
    heard: Sequence[Heard],
    judge: Callable[[Heard], tuple[NBest, Evidence | None]],
    prior: Calibration,
) -> Calibration:
    outcomes = []
    for one in heard:
        (nbest, evidence), trial = judge(one), one.trial
        if evidence:
            best, speaker = nbest.answers[0], trial.recording.speaker
            words = tuple(Word(nbest.vocabulary[word[0]], 0, 0, 0) for word in best.words)
            is_right = best.text == trial.answer
            each = words_right(trial.recording, Result("match", words=words))
            each = [is_right or right for right in each]
            known = is_right or (bool(trial.answer) and trial.kind not in CUTS)
            outcomes.append(Outcome(evidence, known, is_right, each, speaker, trial.importance))
    return fit_calibration(outcomes, reads_numbers=True, prior=prior)


def _with_shortcuts(model: Model, heard: Sequence[Heard]) -> Model:
    """Neither skipping the second pass nor dropping it may give many more wrong numbers."""
    threshold, heard = model.calibration.min_confidence, [h.under(model) for h in heard]
    importance = np.array([h.trial.importance for h in heard])
    is_plain = np.array([h.streamed.is_plain_number for h in heard], bool)

    def sureness_if_wrong(results: Iterable[Result]) -> np.ndarray:
        pairs = zip(heard, results, strict=True)
        return np.array([r.confidence * (r.digits not in ("", h.trial.answer)) for h, r in pairs])

    of_first = sureness_if_wrong(h.streamed.first for h in heard)
    is_wrong = sureness_if_wrong(h.result() for h in heard) >= threshold

    def harm(skip_above: float) -> float:
        return importance[is_plain & (of_first > skip_above) & ~is_wrong].sum() / importance.sum()

    def is_safe(margin: float) -> bool:
        raised = Fusion(busy_margin=margin).when_busy(threshold)
        return importance[of_first >= raised].sum() <= importance[is_wrong].sum()

    fusion = replace(
        model.fusion,
        skip_above=next((t for t in _SKIP_THRESHOLDS if harm(t) <= _SKIP_HARM), 1.0),
        busy_margin=next(filter(is_safe, _BUSY_MARGINS), _BUSY_MARGINS[-1]),
    )
    return replace(model, fusion=fusion)
