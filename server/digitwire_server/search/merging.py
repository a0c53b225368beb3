"""The second stage of a frame: where moves meet in a state, which of them live on."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.search.selection import LOWEST, best_of, select, select_best
from digitwire_server.simd import exp_of_negative

NO_LEAD = np.uint64(2**64 - 1)
END = np.uint32(2**32 - 1)  # of a chain
_BUCKET_BITS = 12
BUCKETS = 1 << _BUCKET_BITS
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


@njit(cache=True, inline="always")
def _bucket_of(target: np.uint32, path: np.record) -> np.uint32:
    """A multiplicative hash of a state and a context."""
    key = target * 0x9E3779B1 + path.grammar * 0x85EBCA6B + path.reader * 0xC2B2AE35
    return np.uint32(np.uint32(key) >> np.uint32(32 - _BUCKET_BITS))


@njit(cache=True, inline="always")
def _are_rivals(move: np.record, path: np.record, other: np.record, its_path: np.record) -> bool:
    """Whether two moves end in the same state and context."""
    same_context = (its_path.grammar == path.grammar) & (its_path.reader == path.reader)
    return same_context & (other.target == move.target)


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
    buckets: NDArray,
    chosen: NDArray,
    roles: NDArray,
    others: NDArray,
    survivors: NDArray,
) -> int:
    """List the moves that become tokens in `survivors`, the best first. Return their count.

    In speech nearly all are leads. The others are chained in `buckets`, by state and context, and
    the best for each history stays. If paths are summed, it takes the odds of those that it beats.
    `leads` and `buckets` are left as empty as they came.
    """
    best = best_of(scores, end)
    if best == LOWEST:
        return 0
    rival_floor = best - status.rival_beam
    floor = best_of(outlooks, end) - status.beam
    kept = select_best(outlooks, end, floor, int(np.int64(status.step_moves)), chosen)
    status.moves += kept
    status.savings -= kept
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
        if status.sums_paths:
            scores[index] += _quick_log(masses[moves[index].target])
        first = position if scores[index] >= scores[survivors[first]] else first
    survivors[0], survivors[first] = survivors[first], survivors[0]

    for position in range(select(roles, kept, _ONE, others)):
        index = chosen[others[position]]
        move = moves[index]
        path, lead = paths[move.path], np.uint32(leads[move.target])
        bucket, slot, rivals, weakest = _bucket_of(move.target, path), lead, 0, END
        moves[lead].next = buckets[bucket]  # so that the walk starts with the lead
        while slot != END:
            other = paths[moves[slot].path]
            if _are_rivals(move, path, moves[slot], other):
                if other.history == path.history:
                    break
                rivals += 1
                if weakest == END or scores[slot] < scores[weakest]:
                    weakest = slot
            slot = moves[slot].next
        gain = np.float32(0)
        if slot != END and status.sums_paths:
            gain = _quick_log(_ONE + exp_of_negative(-abs(scores[index] - scores[slot])))
        if slot == END and rivals >= status.max_rivals:
            slot = weakest
        if slot != END:
            if scores[index] > scores[slot]:
                scores[slot], moves[slot].path, moves[slot].arc = scores[index], move.path, move.arc
            scores[slot] += gain
        else:
            move.next, buckets[bucket], survivors[count] = buckets[bucket], index, index
            count += 1

    kept = lead_count
    for position in range(lead_count, count):  # drop the rivals that are outside their beam
        index = survivors[position]
        move = moves[index]
        path, slot = paths[move.path], np.uint32(leads[move.target])
        others[position] = _bucket_of(move.target, path)
        moves[slot].next = buckets[others[position]]
        slot = END if scores[index] >= rival_floor else slot
        while slot != END and not (
            (scores[slot] > scores[index])
            & _are_rivals(move, path, moves[slot], paths[moves[slot].path])
        ):
            slot = moves[slot].next
        survivors[kept] = index
        kept += slot == END
    for position in range(lead_count, count):
        buckets[others[position]] = END
    for position in range(lead_count):
        leads[moves[survivors[position]].target] = NO_LEAD
    return kept
