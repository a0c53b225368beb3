"""How the confidence threshold trades wrong results for refusals, and which one to use."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from scipy.special import bdtr

from digitwire_training.evaluation.decoding import Decoded
from digitwire_training.evaluation.scoring import Outcomes

THRESHOLDS = (*(hundredths / 100 for hundredths in range(100)), 0.995, 0.999)
_RISK = 0.05  # the chance that a rate is called shown when it does not hold


class Trade(NamedTuple):
    label: str
    outcomes: Mapping[float, Outcomes]  # by rising threshold
    default: float  # the model's own threshold

    @property
    def size(self) -> int:
        return sum(self.outcomes[0])


class Advice(NamedTuple):
    min_confidence: float | None  # None if no threshold meets the limit, even on these recordings
    is_shown: bool  # whether the recordings show, with 95% confidence, that it meets the limit
    recordings_needed: int | None  # if it is not shown: how many like these would show it


def trade_of(label: str, decoded: Decoded) -> Trade:
    default = decoded.model.calibration.min_confidence
    return Trade(label, {t: decoded.outcomes(t) for t in sorted({*THRESHOLDS, default})}, default)


def advise(trade: Trade, max_wrong: float) -> Advice:
    """The lowest threshold that keeps wrong results under `max_wrong` percent of the recordings.

    It is never under the model's own, which also guards against talk that the recordings may lack.
    Wrong results only fall as the threshold rises, so trying many thresholds adds no risk.
    """
    limit, size = max_wrong / 100, trade.size
    # A threshold that refuses every answer meets any limit, and serves nobody.
    useful = {t: n for t, n in trade.outcomes.items() if t >= trade.default and n.right}
    for threshold, counts in useful.items():
        if _shows(counts.wrong, size, limit):
            return Advice(threshold, True, None)
    # The best guess aims at half the limit, since no number of recordings shows a rate that lies
    # right at the limit.
    for most in limit / 2, limit:
        for threshold, counts in useful.items():
            if (rate := counts.wrong / size) < most:
                return Advice(threshold, False, _recordings_needed(rate, limit, size))
    return Advice(None, False, None)


def _shows(wrong: int, size: int, limit: float) -> bool:
    """An exact one-sided binomial test."""
    return bool(bdtr(wrong, size, limit) <= _RISK)


def _recordings_needed(rate: float, limit: float, size: int) -> int:
    """To within 1%, if wrong results go on at this rate."""
    size = max(size, math.ceil(math.log(_RISK) / math.log1p(-limit)))
    while not _shows(math.ceil(rate * size), size, limit):
        size += 1 + size // 100
    return size
