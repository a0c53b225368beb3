"""What the search may drop inside its beam. It depends on how sharp a kind of model's scores are.

The first three settings are LEEWAY times looser in two cases where a right word may fit badly: at
the start of the audio, which may be cut, and while a length or a list still demands more words.
There `entry_misfit` is loosened only for the best path in each of the grammar's states.
"""

import math
from typing import NamedTuple

LEEWAY = 3


class Pruning(NamedTuple):
    """The defaults drop nothing."""

    # A word may start only if its first state's unscaled score is this near the frame's best.
    entry_misfit: float = math.inf
    # A word may start only from a path that is this near the best, not counting the reader's cost.
    entry_beam: float = math.inf
    # A state that fits badly is likely to go on so. Pruning counts its misfit for so many frames.
    foresight: float = 0.0
    # Paths through unknown talk get this much more beam, and no foresight. They fall behind in the
    # middle of a word that sounds like a digit, and catch up at its end. If they were dropped, the
    # digit would pass with confidence.
    talk_margin: float = 0.0


BEAM_ALONE = Pruning()


class Budget(NamedTuple):
    """Bounds the search's work for each second of audio, counted in the moves that it merges.

    In noise and in gaps nearly everything is in the beam, and a grammar multiplies that by its
    states. Speech needs many moves only for moments. So the search earns moves as the audio goes
    by, saves those that it does not need, and where it cannot afford them all, keeps the best.
    """

    income: int = 256  # for each full-rate frame
    most_savings: int = 40_000  # which an utterance also starts with
    peak: int = 768  # The most for each full-rate frame, which bounds a short piece's cost.
    most_moves: int = 2048  # in one step
