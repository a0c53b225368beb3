"""The settings that a model file carries, which development data chose."""

import math
from dataclasses import dataclass, replace

from digitwire_shared.frontend import MAX_STEP

# How many fields of a string's evidence a model may weigh: the first few, or all.
EVIDENCE_SIZES = (7, 14, 22)


@dataclass(frozen=True)
class Tuning:
    scales: tuple[float, ...] = (0.1, 0.2, 0.28, 0.35, 0.4, 0.45)  # of the scores, for each D
    word_penalties: tuple[float, ...] = (0.0,) * MAX_STEP  # for each D
    pause_penalty: float = 0.0  # for each full-rate frame
    beam: float = 30.0
    rival_beam: float = 10.0
    durations: str = "none"  # the default mode
    sums_paths: bool = False  # a string scores the sum of its alignments, not the best one
    looks_twice: bool = False  # at an utterance that is a close call

    def __post_init__(self) -> None:
        if len(self.scales) != MAX_STEP or len(self.word_penalties) != MAX_STEP:
            raise ValueError("the tuning needs a value for each D")
        positive = (*self.scales, self.beam, self.rival_beam)
        if not all(0 < value < math.inf for value in positive):
            raise ValueError("a scale or beam is out of range")
        if not all(abs(penalty) <= 50 for penalty in self.word_penalties) or not (
            0 <= self.pause_penalty <= 2
        ):
            raise ValueError("a penalty is out of range")
        for name in ("sums_paths", "looks_twice"):
            if not isinstance(getattr(self, name), bool):
                raise ValueError(f"{name} is neither true nor false")


@dataclass(frozen=True)
class Calibration:
    """Weights for the fields of recognition's `Evidence`. The
    defaults take the search's scores at face value."""

    in_vocabulary: tuple[float, ...] = (10.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    string: tuple[float, ...] = (0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    word: tuple[float, ...] = (0.0, 1.0, 0.0)
    min_confidence: float = 0.0  # the default threshold
    answer: tuple[float, ...] = ()  # in place of the first two, for a yes or a no

    def __post_init__(self) -> None:
        weights = (*self.in_vocabulary, *self.string, *self.word, *self.answer)
        size = len(self.string)
        fits = len(self.in_vocabulary) == size and len(self.answer) in (0, size)
        if not (fits and size in EVIDENCE_SIZES and len(self.word) == 3) or not all(
            map(math.isfinite, weights)
        ):
            raise ValueError("the confidence weights are malformed")
        if not 0 <= self.min_confidence <= 1:
            raise ValueError("the default confidence threshold is out of range")

    def for_answers(self) -> "Calibration":
        plain = Calibration(min_confidence=self.min_confidence)
        if not self.answer:
            return plain
        certain = plain.in_vocabulary[:1] + (0.0,) * (len(self.answer) - 1)
        return replace(plain, in_vocabulary=certain, string=self.answer)
