"""Fits a model's confidence to how often it is right, and sets its default threshold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from digitwire_server.model import Model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.lexicon import LEXICON, words_in
from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_server.recognition.confidence import Evidence, Features, confidences
from digitwire_server.tuning import Calibration, Weights
from digitwire_training.evaluation.decoding import NO_REJECTION, decode, right_answer
from digitwire_training.evaluation.regression import logistic_regression
from digitwire_training.evaluation.scoring import words_right
from digitwire_training.evaluation.sets import Recording, TestSet

_STEPS = (2, 4)
_HARD_CHANNELS = ("clipped", "reverberant", "gsm", "lost-packets", "music", "cough")
_FEW, _FEW_SHORT, _FEW_STRINGS = 35, 100, 250
_RULED_OUT = 0.3  # a refusal that the weights have no say in
# The features that a few recorded answers can weigh, and those that suit a whole-word model.
_OF_ANSWERS = ("bias", "margin", "mean_misfit", "other_speech")
_OF_WHOLE_WORDS = (*_OF_ANSWERS, "worst_misfit", "other_share", "word_count")
_REJECTED_SHARE = 0.035  # of the right strings, noisy ones included
_HIGHEST_THRESHOLD = 0.5
_NUMBERS_THRESHOLD = 0.65  # a wrong number costs about three refusals


class Outcome(NamedTuple):
    evidence: Evidence
    in_vocabulary: bool
    right: bool
    words_right: list[bool]
    speaker: str
    importance: float = 1


def outcomes(model: Model, sets: Sequence[TestSet], steps: Sequence[int] = _STEPS) -> list[Outcome]:
    """Of the recordings that give any words. Those of other speech or noise count as wrong."""
    found = []
    for decoded in (decode(model, test_set, step) for test_set in sets for step in steps):
        recordings, wrong = decoded.test_set.recordings, decoded.errors().wrong
        for index, (recording, evidence) in enumerate(
            zip(recordings, decoded.evidence, strict=True)
        ):
            if evidence:
                known = bool(right_answer(model, recording))
                each = words_right(recording, decoded.results[index])
                found.append(Outcome(evidence, known, not wrong[index], each, recording.speaker))
    return found


def fit_calibration(
    found: Sequence[Outcome], reads_numbers: bool = False, prior: Calibration | None = None
) -> Calibration:
    """The weights are drawn towards the prior's, so that a few outcomes change them little."""
    plain = prior or Calibration()
    found = [outcome for outcome in found if outcome.evidence.in_grammar > _RULED_OUT]
    known = [outcome for outcome in found if outcome.in_vocabulary]
    if not any(outcome.right for outcome in known):
        return plain

    def regress(some: Sequence[Outcome], labels: list[bool], prior: Weights) -> Weights:
        rows = [_only(o.evidence.string, () if reads_numbers else _OF_WHOLE_WORDS) for o in some]
        return logistic_regression(rows, labels, [o.importance for o in some], prior)

    opening = {"bias": 3.0} if len(known) < len(found) and not prior else plain.in_vocabulary
    calibration = Calibration(
        regress(found, [o.in_vocabulary for o in found], opening),
        regress(known, [o.right for o in known], plain.string),
        logistic_regression(
            [word for o in known for word in o.evidence.words],
            [right for o in known for right in o.words_right],
            [o.importance for o in known for _ in o.words_right],
            plain.word,
        ),
    )
    if reads_numbers:  # its hard material would drag the quantile down
        return replace(calibration, min_confidence=_NUMBERS_THRESHOLD)
    of_right = [confidences(o.evidence, calibration).string for o in known if o.right]
    threshold = min(float(np.quantile(of_right, _REJECTED_SHARE)), _HIGHEST_THRESHOLD)
    return replace(calibration, min_confidence=round(threshold, 2))


def calibrate(model: Model, sets: Sequence[TestSet]) -> Model:
    """Fits the first pass's confidence. The weights that join a second pass to it are kept."""
    first = replace(model, listener=None)
    if not model.reads_numbers:
        return replace(model, calibration=fit_calibration(outcomes(first, sets)))
    calibration = fit_calibration(outcomes(first, [*sets, *harder_versions(sets)]), True)
    return replace(model, calibration=replace(calibration, answer=answer_weights(first, sets)))


def harder_versions(sets: Sequence[TestSet]) -> list[TestSet]:
    """A few recordings of each set through each hard channel, and among each speaker's other
    words. Confidence that was fitted on easy speech alone is too sure of strangers."""
    rng, harder = np.random.default_rng(0), []
    for channel in _HARD_CHANNELS:
        some = [s.recordings[i] for s in sets for i in rng.permutation(len(s.recordings))[:_FEW]]
        harder.append(TestSet("", some).through(channel))
    everything = [recording for test_set in sets for recording in test_set.recordings]
    talk = [r for r in everything if r.words and not usual_reading(r.words)]
    numbers = TestSet("", [r for r in everything if len(r.words) > 1 and usual_reading(r.words)])
    if numbers.recordings:
        few = TestSet("", numbers.recordings[:: 1 + len(numbers.recordings) // _FEW_STRINGS])
        harder += [few.through("echo", numbers), few.through("eaten-start")]
    # Without these, a word or two amid talk would only ever be seen as a false alarm.
    short = [[r for r in s.recordings if len(r.words) < 3 and usual_reading(r.words)] for s in sets]
    some = [rows[index] for rows in short for index in rng.permutation(len(rows))[:_FEW_SHORT]]
    if sentences := [r for r in talk if len(r.words) > 4 and r.samples.any()]:
        harder.append(TestSet("", some).within(TestSet("", sentences)))
    return [*harder, numbers.among_words(TestSet("", talk))]


def answer_weights(model: Model, sets: Sequence[TestSet]) -> Weights:
    """From the lone yeses and noes, against speech that holds no answer. Empty if there is none."""
    everything = [recording for test_set in sets for recording in test_set.recordings]
    lone = TestSet("", [r for r in everything if len(r.words) == 1 and _answers_in(r)])
    others = TestSet("", [r for r in everything if r.words and not _answers_in(r)])
    if not lone.recordings or not {"yes", "no"} <= set(model.words):
        return {}
    options = replace(NO_REJECTION, grammar=parse_grammar("boolean", model.words))
    rows, labels = [], []
    for one in (lone, lone.among_words(others), *map(lone.through, _HARD_CHANNELS), others):
        decoded = decode(model, one, options=options)
        for recording, result, evidence in zip(
            one.recordings, decoded.results, decoded.evidence, strict=True
        ):
            if evidence and evidence.in_grammar > _RULED_OUT:
                rows.append(_only(evidence.string, _OF_ANSWERS))
                labels.append(result.digits in _answers_in(recording))
    return logistic_regression(rows, labels, [1] * len(rows), Calibration().string)


def _answers_in(recording: Recording) -> set[str]:
    words = (word for written in recording.words for word in words_in(written))
    return {LEXICON[word].answer.rstrip("?") for word in words if word in LEXICON} - {""}


def _only(features: Features, names: Sequence[str]) -> Features:
    """All of them, if none is named."""
    return {name: features[name] for name in names} or features
