"""The settings that a model file carries, which development data chose."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from digitwire_shared.frontend import MAX_STEP

Weights = Mapping[str, float]  # by the name of each feature


@dataclass(frozen=True)
class Tuning:
    scales: tuple[float, ...] = (0.1, 0.2, 0.28, 0.35, 0.4, 0.45)  # of the scores, for each D
    word_penalties: tuple[float, ...] = (0.0,) * MAX_STEP  # for each D
    pause_penalty: float = 0.0  # for each full-rate frame
    beam: float = 30.0
    rival_beam: float = 10.0
    durations: str = "none"  # the default mode
    sums_paths: bool = False  # a string scores the sum of its alignments, not the best one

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
        if not isinstance(self.sums_paths, bool):
            raise ValueError("sums_paths is neither true nor false")


@dataclass(frozen=True)
class Calibration:
    """Weights for the features of recognition's `Evidence`. A feature with no weight is ignored,
    and the defaults take the search's scores at face value."""

    in_vocabulary: Weights = field(default_factory=lambda: {"bias": 10.0})
    string: Weights = field(default_factory=lambda: {"margin": 1.0})
    word: Weights = field(default_factory=lambda: {"margin": 1.0})
    min_confidence: float = 0.0  # the default threshold
    answer: Weights = field(default_factory=dict)  # in place of the first two, for a yes or a no

    def __post_init__(self) -> None:
        _check_weights(self.in_vocabulary, self.string, self.word, self.answer)
        if not 0 <= self.min_confidence <= 1:
            raise ValueError("the default confidence threshold is out of range")

    def for_answers(self) -> "Calibration":
        plain = Calibration(min_confidence=self.min_confidence)
        return replace(plain, string=self.answer) if self.answer else plain


def _unfitted() -> Calibration:
    return Calibration(in_vocabulary={"bias": 3.0})


@dataclass(frozen=True)
class Fusion:
    """How the second pass joins the first. The defaults trust the listener alone."""

    ranking: Weights = field(default_factory=lambda: {"listener": 1.0})  # of the rival strings
    both: Calibration = field(default_factory=_unfitted)
    letters: Calibration = field(default_factory=_unfitted)  # which only the listener hears
    command: Weights = field(default_factory=lambda: {"lead": 1.0})
    skip_above: float = 1.0  # a plain number that the first pass is surer of needs no second
    busy_margin: float = 0.0  # in log odds, added to the threshold when the second pass is dropped

    def __post_init__(self) -> None:
        _check_weights(self.ranking, self.command)
        if not (0 <= self.skip_above <= 1 and 0 <= self.busy_margin <= 20):
            raise ValueError("a threshold of the second pass is out of range")

    def when_busy(self, threshold: float) -> float:
        """The threshold for a result whose second pass was dropped."""
        raised = threshold * math.exp(self.busy_margin)
        return raised / (raised + 1 - threshold)


def _check_weights(*each: Weights) -> None:
    if not all(math.isfinite(weight) for weights in each for weight in weights.values()):
        raise ValueError("the confidence weights are malformed")
