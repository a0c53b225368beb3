"""When an utterance has ended, and when its best string is worth reporting."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.network.grammar import OUTSIDE
from digitwire_server.network.reader import OPENING
from digitwire_server.network.topology import SILENCE
from digitwire_server.search.readings import ending, read
from digitwire_server.search.records import NEVER

MIN_OTHER_FRAMES = 12.0  # less speech than this, outside the vocabulary, counts as no input


@njit(cache=True)
def at_endpoint(
    status: np.record,
    best: np.record,
    links: NDArray,
    first_reading: NDArray,
    readings: NDArray,
    is_waiting: NDArray,
    successors: NDArray,
    accepting: NDArray,
) -> bool:
    segment = links[best.link]
    if best.history or best.reader != OPENING:
        if status.speech_start == NEVER:
            status.speech_start = status.time
        last = readings[ending(first_reading, best.reader)]
        _, closed, _ = read(last, successors, best.history, best.grammar)
        is_incomplete = best.grammar != OUTSIDE and (
            is_waiting[best.reader] or (best.history != 0 and not accepting[closed])
        )
        wait = status.incomplete_frames if is_incomplete else status.endpoint_frames
        # Where the end would write more, so could a word: "twenty" may yet be "twenty one".
        may_be_complete = not is_incomplete and closed == best.grammar and accepting[closed]
        if may_be_complete and status.complete_frames and _is_dead_end(successors, closed):
            wait = min(wait, status.complete_frames)
        paused = segment.word == SILENCE and status.time - segment.start >= wait
        return paused or status.time - status.speech_start >= status.max_speech_frames
    status.speech_start = NEVER
    if status.time - status.other_time < status.endpoint_frames:
        return False
    if status.other_frames >= MIN_OTHER_FRAMES:
        return True
    status.other_frames = 0  # so that a long silence does not count against the next number
    return False


@njit(cache=True, inline="always")
def _is_dead_end(successors: NDArray, state: np.int32) -> bool:
    symbol = 0
    while symbol < successors.shape[1] and successors[state, symbol] == OUTSIDE:
        symbol += 1
    return symbol == successors.shape[1]


@njit(cache=True)
def partial_hash(best: np.record, is_early: NDArray) -> int:
    """Of the string so far, or NEVER while its last word is too young to report."""
    return NEVER if is_early[best.state] else int(np.int64(best.history) + (best.reader << 32))
