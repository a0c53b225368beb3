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


@njit(cache=True, inline="always")
def pause_share(links: NDArray, link: int, time: int) -> np.float32:
    """From 0 to 1, how clear a pause the segment `link` is, if a word starts at `time`."""
    if link == NEVER or links[link].word != SILENCE:
        return np.float32(0)
    share = (time - links[link].start - _SHORT_PAUSE) * (1 / (_CLEAR_PAUSE - _SHORT_PAUSE))
    return np.float32(min(max(share, 0), 1))


@njit(cache=True, inline="always")
def read(
    reading: np.record, successors: NDArray, history: np.uint32, grammar: np.int32
) -> tuple[np.uint32, np.int32, np.int32]:
    """The next (history, grammar state, reader state). All that is broken is one string."""
    # Most write one symbol or none, which a branch could not predict.
    next_history, next_grammar = _write(reading.symbols[0], successors, history, grammar)
    if reading.length:
        history, grammar = next_history, next_grammar
    for index in range(1, reading.length):
        history, grammar = _write(reading.symbols[index], successors, history, grammar)
    if reading.state == BROKEN:
        history, grammar = np.uint32(0), np.int32(OUTSIDE)
    return history, grammar, reading.state


@njit(cache=True)
def _write(
    symbol: int, successors: NDArray, history: np.uint32, grammar: np.int32
) -> tuple[np.uint32, np.int32]:
    after = successors[np.uint32(grammar), np.uint16(symbol)]
    return np.uint32(history * 0x1000193 + symbol + 1), after


@njit(cache=True, inline="always")
def ending(first_reading: NDArray, reader: int) -> int:
    """The reading of the utterance's end. Each state has exactly one."""
    return first_reading[reader, first_reading.shape[1] - 2]
