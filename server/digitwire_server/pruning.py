"""What the search may drop inside its beam. It depends on how sharp a kind of model's scores are.

A grammar that still counts or spells may have to force a word, and the audio may start within one.
There the first three settings are LEEWAY times looser: `entry_misfit` only for the best path in
each of the grammar's states, since one forced word for each is enough.
"""

import math
from typing import NamedTuple

LEEWAY = 3


class Pruning(NamedTuple):
    """The defaults drop nothing."""

    # No word starts on a score that is further under the frame's best, before scaling.
    entry_misfit: float = math.inf
    # Nor further behind the best path than this, not counting the reader's cost.
    entry_beam: float = math.inf
    # A state that fits poorly now will go on doing so: the beam expects as much of so many frames.
    foresight: float = 0.0
    # Talk is spared that, and has this much more beam. It falls behind within a word that it
    # resembles and catches up at the end, and without it that word would pass with confidence.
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
