"""The second stage of a frame: where moves meet in a state, which of them live on."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.search.selection import LOWEST, best_of, select
from digitwire_server.simd import exp_of_negative

NO_LEAD = np.uint64(2**64 - 1)
_END = np.uint32(2**32 - 1)  # of a chain
_ONE, _LEAD = np.float32(1), np.float32(2)  # roles: 1 is a move that its lead does not rule out
_BOW, _NATS_PER_OCTAVE = np.float32(0.344), np.float32(np.log(2))


@njit(cache=True, inline="always")
def _quick_log(odds: np.float32) -> np.float32:
    """To 0.006. A float's bits, read as a number, are nearly its base-2 logarithm, and a parabola
    mends the fraction."""
    octaves = np.float32(np.int32(np.float32(odds).view(np.int32) - (127 << 23)))
    octaves *= np.float32(2.0**-23)
    fraction = octaves - np.floor(octaves)
    return (octaves + _BOW * fraction * (_ONE - fraction)) * _NATS_PER_OCTAVE


@njit(cache=True)
def merge(
    status: np.record,
    paths: NDArray,
    moves: NDArray,
    scores: NDArray,
    outlooks: NDArray,
    end: int,
    leads: NDArray,
    masses: NDArray,
    chosen: NDArray,
    roles: NDArray,
    others: NDArray,
    survivors: NDArray,
) -> int:
    """List the moves that become tokens in `survivors`, the best first. Return their count.

    Nearly all are leads. Others are chained to their state's lead, where the best for each context
    and history stays. If paths are summed, it also takes the odds of those that it beats.
    """
    best = best_of(scores, end)
    if best == LOWEST:
        return 0
    rival_floor = best - status.rival_beam
    kept = select(outlooks, end, best_of(outlooks, end) - status.beam, chosen)
    for position in range(kept):
        index = chosen[position]
        # The bits of a float that is not negative rise with it.
        key = np.uint64(np.float32(abs(best - scores[index])).view(np.uint32)) << np.uint64(32)
        leads[moves[index].target] = min(leads[moves[index].target], key | np.uint64(index))
        masses[moves[index].target] = 0
    for position in range(kept):
        index = chosen[position]
        move = moves[index]
        lead = np.uint32(leads[move.target])
        path, led = paths[move.path], paths[moves[lead].path]
        differs = (path.grammar != led.grammar) | (path.reader != led.reader)
        if status.sums_paths:
            is_same = np.float32(~differs & (path.history == led.history))
            masses[move.target] += is_same * exp_of_negative(scores[index] - scores[lead])
        differs |= (path.history != led.history) & (scores[index] >= rival_floor)
        roles[position] = np.int32(differs) + 2 * np.int32(lead == index)
    lead_count = count = select(roles, kept, _LEAD, survivors)
    first = 0
    for position in range(lead_count):
        roles[survivors[position]] = 0
        survivors[position] = index = chosen[survivors[position]]
        moves[index].next = _END
        if status.sums_paths:
            scores[index] += _quick_log(masses[moves[index].target])
        first = position if scores[index] >= scores[survivors[first]] else first
    survivors[0], survivors[first] = survivors[first], survivors[0]

    for position in range(select(roles, kept, _ONE, others)):
        index = chosen[others[position]]
        move = moves[index]
        path, lead = paths[move.path], np.uint32(leads[move.target])
        slot, rivals, weakest = lead, 0, _END
        while slot != _END:
            other = paths[moves[slot].path]
            if (other.grammar == path.grammar) & (other.reader == path.reader):
                if other.history == path.history:
                    break
                rivals += 1
                if weakest == _END or scores[slot] < scores[weakest]:
                    weakest = slot
            slot = moves[slot].next
        gain = np.float32(0)
        if slot != _END and status.sums_paths:
            gain = _quick_log(_ONE + exp_of_negative(-abs(scores[index] - scores[slot])))
        if slot == _END and rivals >= status.max_rivals:
            slot = weakest
        if slot != _END:
            if scores[index] > scores[slot]:
                scores[slot], moves[slot].path, moves[slot].arc = scores[index], move.path, move.arc
            scores[slot] += gain
        elif count < len(survivors):
            move.next, moves[lead].next, survivors[count] = moves[lead].next, index, index
            count += 1

    kept = lead_count
    for position in range(lead_count, count):  # drop the rivals that are outside their beam
        index = survivors[position]
        path, slot = paths[moves[index].path], np.uint32(leads[moves[index].target])
        while slot != _END and (
            scores[slot] <= scores[index]
            or paths[moves[slot].path].grammar != path.grammar
            or paths[moves[slot].path].reader != path.reader
        ):
            slot = moves[slot].next
        if slot == _END or scores[index] >= rival_floor:
            survivors[kept] = index
            kept += 1
    for position in range(lead_count):
        leads[moves[survivors[position]].target] = NO_LEAD
    return kept
