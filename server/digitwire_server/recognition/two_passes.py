"""An utterance that waits for the second pass, and its result with that pass or without it."""

from dataclasses import dataclass, replace

from digitwire_server.model import Model
from digitwire_server.network.lexicon import TALK
from digitwire_server.recognition.confidence import Confidences, confidences, logistic
from digitwire_server.recognition.faint_start import at_the_speakers_level
from digitwire_server.recognition.final import Final
from digitwire_server.recognition.fusion import Passes, fused
from digitwire_server.recognition.options import Options
from digitwire_server.recognition.rescoring import rescored
from digitwire_server.recognition.second_pass import Opinion, can_listen, listen
from digitwire_server.recognition.utterance import Utterance
from digitwire_server.recognition.verdict import first_pass_result, threshold_of, verdict
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.results import Reason, Result

_LEAST_COMMAND = 0.2  # Under this confidence it is no command, whatever the threshold.
_MOST_STEP_TO_SKIP = 2


@dataclass(frozen=True, eq=False)
class TwoPasses(Final):
    model: Model
    options: Options
    utterance: Utterance
    first: Result  # of the first pass alone

    @property
    def seconds(self) -> float:  # type: ignore[override]
        start, end = self.utterance.speech
        return (end - start) / FRAME_RATE

    @property
    def is_optional(self) -> bool:  # type: ignore[override]
        return not (self.options.commands or self.utterance.nbest.grammar.has_letters)

    def settled_at_once(self) -> Result | None:
        """The result, if the second pass would add nothing or cannot be run."""
        if self.first.status == "no-input":
            return self.first
        if not can_listen(self.utterance):
            reason: Reason = "too-long" if self.seconds else "no-number"
            return self._cautious_first() if self.is_optional else _refused(self.first, reason)
        is_sure = self.first.confidence > self.model.fusion.skip_above
        return self.first if is_sure and self.is_plain_number else None

    @property
    def is_plain_number(self) -> bool:
        """The first pass heard what the grammar asks for, and no other word. A word or two may
        have been anything that sounds like them, and cost the listener little. With few frames,
        the first pass is often sure and wrong."""
        top, frames = self.utterance.nbest.hypotheses[0], self.utterance.frames
        if not frames or frames.steps.max() > _MOST_STEP_TO_SKIP:
            return False
        return self.is_optional and top.accepted and len(top.words) > 2 and not top.others

    def with_both_passes(self) -> Result:
        passes = self.at_the_speakers_level()
        return passes.result_of(passes.listen())

    def with_first_pass(self) -> Result:
        return replace(self._cautious_first(), second_pass_dropped=True)

    def _cautious_first(self) -> Result:
        """Stands in for both passes. Unknown words after a number may have taken it back."""
        result, threshold = self.first, threshold_of(self.model, self.options)
        if not (result.digits and threshold):
            return result
        nbest = self.utterance.nbest
        best = nbest.answers[0]
        after = (nbest.vocabulary[word[0]] for word in best.others if word[1] >= best.words[-1][2])
        is_sure = result.confidence >= self.model.fusion.when_busy(threshold)
        return result if is_sure and TALK not in after else _refused(result, "unsure")

    def at_the_speakers_level(self) -> "TwoPasses":
        utterance = at_the_speakers_level(self.utterance, self.model, self.options)
        if utterance is self.utterance or not can_listen(utterance):
            return self
        first = first_pass_result(utterance, self.model, self.options)
        return replace(
            self, utterance=utterance, first=replace(first, warnings=self.first.warnings)
        )

    def listen(self) -> Opinion:
        assert self.model.listener
        opinion = listen(self.model.listener, self.utterance, self.options.commands)
        if opinion.nbest.grammar.has_letters:
            return opinion
        leads = rescored(self.utterance, opinion.nbest, self.model)
        return opinion._replace(first_leads=leads)

    def result_of(self, opinion: Opinion) -> Result:
        model, fusion, stretch = self.model, self.model.fusion, self.utterance.stretch
        nbest, evidence = fused(
            Passes(self.utterance, self.first.confidence, opinion), fusion.ranking
        )
        calibration = fusion.letters if nbest.grammar.has_letters else fusion.both
        sure = confidences(evidence, calibration) if evidence else None
        command = logistic(fusion.command, opinion.command.features) if opinion.command else 0.0
        sure = sure and _scaled(sure, 1 - command)
        if opinion.command and command > max(_LEAST_COMMAND, sure.string if sure else 0):
            name = opinion.command.name
            result = Result("command", "", command, (), (), *stretch, command=name)
            if command < threshold_of(model, self.options):
                result = _refused(result, "unsure")
        else:
            result = verdict(nbest, sure, model, self.options, stretch)
            if result.status == "no-match" and opinion.cut_share > 0.5 and nbest.answers:
                result = replace(result, reason="cut-off")
        return replace(result, warnings=self.first.warnings)


def _scaled(sure: Confidences, share: float) -> Confidences:
    words, rivals = ([confidence * share for confidence in each] for each in sure[1:])
    return Confidences(sure.string * share, words, rivals)


def _refused(result: Result, reason: Reason) -> Result:
    return replace(
        result, status="no-match", digits="", words=(), alternatives=(), command="", reason=reason
    )
