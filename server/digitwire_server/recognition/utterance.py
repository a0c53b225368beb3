"""What the first pass leaves of an utterance, and its confidence in it."""

from dataclasses import dataclass
from functools import cached_property

from digitwire_server.acoustic.base import Arrays
from digitwire_server.frames import Frames
from digitwire_server.model import Model
from digitwire_server.recognition.confidence import Confidences, Evidence, confidences
from digitwire_server.recognition.first_features import first_evidence
from digitwire_server.recognition.nbest import NBest
from digitwire_server.recognition.sound_features import sound_features


@dataclass(frozen=True, eq=False)
class Utterance:
    nbest: NBest
    stretch: tuple[float, float, int] = 0, 0, 0  # the result's start, end and payload bits
    speech: tuple[int, int] = 0, 0  # the frames from the first word heard to the last
    frames: Frames | None = None  # the speech and a margin, for a model that reads numbers
    profile: Arrays | None = None  # the speaker's

    @cached_property
    def evidence(self) -> Evidence | None:
        """None if the first pass has no answer."""
        nbest, frames = self.nbest, self.frames
        if nbest.grammar.has_letters or not (nbest.hypotheses[0].any_words and nbest.answers):
            return None
        words = nbest.answers[0].words
        return first_evidence(nbest, sound_features(frames, self.speech, words) if frames else {})

    def confidences(self, model: Model) -> Confidences | None:
        is_answer = self.nbest.grammar.takes_answers and model.reads_numbers
        calibration = model.calibration.for_answers() if is_answer else model.calibration
        return confidences(self.evidence, calibration) if self.evidence else None
