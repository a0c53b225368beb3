"""What one reading of a word does to a token."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.network.grammar import OUTSIDE
from digitwire_server.network.reader import BROKEN
from digitwire_server.network.topology import SILENCE
from digitwire_server.search.records import NEVER

# A silence starts to count as a pause at the first, and is a clear one at the second.
_SHORT_PAUSE, _CLEAR_PAUSE = 18, 48  # frames


@njit(cache=True, fastmath=True, inline="always")
def reading_cost(reading: np.record, links: NDArray, link: int, time: int) -> np.float32:
    """For a word that starts at `time`, after the segment `link`."""
    if reading.cost == reading.paused_cost or link == NEVER or links[link].word != SILENCE:
        return reading.cost
    share = (time - links[link].start - _SHORT_PAUSE) / (_CLEAR_PAUSE - _SHORT_PAUSE)
    return np.float32(reading.cost + min(max(share, 0), 1) * (reading.paused_cost - reading.cost))


@njit(cache=True, inline="always")
def read(
    reading: np.record, successors: NDArray, history: np.uint32, grammar: np.int32
) -> tuple[np.uint32, np.int32, np.int32]:
    """The next (history, grammar state, reader state). All that is broken is one string."""
    for index in range(reading.length):
        symbol = reading.symbols[index]
        history = np.uint32(history * 0x1000193 + symbol + 1)
        grammar = successors[grammar, symbol]
    if reading.state == BROKEN:
        history, grammar = np.uint32(0), np.int32(OUTSIDE)
    return history, grammar, reading.state


@njit(cache=True, inline="always")
def ending(first_reading: NDArray, reader: int) -> int:
    """The reading of the utterance's end. Each state has exactly one."""
    return first_reading[reader, first_reading.shape[1] - 2]
