"""Token passing, compiled. `records.py` has the glossary; `reference.py` is its plain twin.

Most moves lose, at random, so a branch on one would be mispredicted, and a store whose place
depends on one would stall the loads behind it. So each stage writes all its moves in a row, and
`select` picks those for the next. Indices are unsigned, which spares numba's test for negatives.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server import simd
from digitwire_server.network.adapted import SAME, START
from digitwire_server.network.reader import OPENING
from digitwire_server.search.endpoints import at_endpoint, partial_hash
from digitwire_server.search.merging import BUCKETS, END, NO_LEAD, merge
from digitwire_server.search.moves import GRAMMAR_SLOTS, close_segment, list_entries, list_stays
from digitwire_server.search.records import LINK, MOVE, NEVER, TOKEN
from digitwire_server.search.selection import LOWEST, SPARE, floor_for
from digitwire_server.simd import LANES
from digitwire_shared.frontend import MAX_STEP

# Why `advance` returned.
CONSUMED, ENDPOINT, NEEDS_LINKS = range(3)
_NEW_LINKS = 8  # for each token, in one call
_MAX_TOKENS = 512
_SAVINGS_STEPS = 8  # a step may spend one part in so many of the savings


def opening_tokens(initial_grammar: int) -> NDArray:
    tokens = np.zeros(1, TOKEN)
    tokens["link"], tokens["grammar"], tokens["reader"] = NEVER, initial_grammar, OPENING
    tokens["reading"] = NEVER
    return tokens


@njit(cache=True)
def reset(statuses: NDArray) -> None:
    status = statuses[0]
    status.tokens, status.links, status.gap, status.other_frames = 1, 0, 1, 0
    status.moves, status.savings = 0, status.most_savings
    status.time = status.speech_start = status.other_time = NEVER


@njit(cache=True)
def advance(
    statuses: NDArray,
    kept_tokens: NDArray,
    kept_links: NDArray,
    times: NDArray,
    scores: NDArray,
    first_stay: NDArray,
    entries: NDArray,
    arcs: NDArray,
    scales: NDArray,
    is_early: NDArray,
    first_reading: NDArray,
    readings: NDArray,
    is_waiting: NDArray,
    successors: NDArray,
    accepting: NDArray,
    durations: NDArray,
) -> tuple[int, int, int, NDArray, NDArray]:
    """Take frames until one of the reasons to stop. Return (reason, frames taken, a hash of the
    partial result, tokens, links), the last two as the bytes of new arrays. After
    NEEDS_LINKS, call again with the remaining frames."""
    status = statuses[0]
    most_tokens, _, most_entries = _shares_of(status.most_moves)
    states = entries.shape[1]
    room = max(states, most_tokens * status.most_stays + 2 * most_entries) + SPARE
    tokens = np.empty(most_tokens + most_entries, TOKEN)  # and after them, the other paths
    links = np.empty(status.links + _NEW_LINKS * most_tokens, LINK)
    _copy(kept_tokens, tokens, status.tokens)
    _copy(kept_links, links, status.links)
    moves, move_scores = np.empty(room, MOVE), np.empty(room, np.float32)
    outlooks, exit_scores = np.empty(room, np.float32), np.empty(most_tokens, np.float32)
    chosen, others = np.empty(room, np.uint32), np.empty(room, np.uint32)
    spare, new_tokens = np.empty(room, np.float32), np.empty(most_tokens, TOKEN)
    survivors, grammar_bests = np.empty(room, np.uint32), np.empty(GRAMMAR_SLOTS, np.float32)
    leads, buckets = np.empty(states, np.uint64), np.empty(BUCKETS, np.uint32)
    for bucket in range(len(buckets)):
        buckets[bucket] = END
    for state in range(len(leads)):
        leads[state] = NO_LEAD
    masses = np.empty(len(leads), np.float32)
    deficits = np.empty(scores.shape[1], np.float32)
    reason, frame = CONSUMED, 0
    while frame < len(times) and reason == CONSUMED:
        if status.links + most_tokens > len(links):
            reason = NEEDS_LINKS
            break
        starting = status.time == NEVER
        gap = 1 if starting else times[frame] - status.time
        if gap > MAX_STEP:  # bridged in unobserved steps, which multiply to the gap-th power
            gap, time = MAX_STEP, status.time + MAX_STEP
            for output in range(len(deficits)):
                deficits[output] = 0
        else:
            time = times[frame]
            _fill_deficits(scores[frame], deficits)
            if status.other_output >= 0:
                status.other_frames += gap * np.exp(deficits[status.other_output])
                if deficits[status.other_output] == 0:
                    status.other_time = time
            frame += 1
        row, scale = START if starting else gap - 1, scales[gap - 1]
        _plan_step(status, gap)
        end = list_stays(
            status, tokens, links, time, deficits, scale, row, first_stay, entries, arcs,
            durations, successors, moves, move_scores, outlooks, spare, exit_scores,
        )  # fmt: skip
        end = list_entries(
            status, tokens, links, time, deficits, scale, row, entries, arcs, exit_scores,
            first_reading, readings, successors, moves, move_scores, outlooks, end, spare, chosen,
            others, grammar_bests,
        )  # fmt: skip
        count = merge(
            status, tokens, moves, move_scores, outlooks, end, leads, masses, buckets, chosen,
            spare, others, survivors,
        )  # fmt: skip
        _keep_survivors(
            status, tokens, links, time, gap, deficits, arcs, durations, moves, move_scores,
            survivors, count, spare, new_tokens,
        )  # fmt: skip
        status.time, status.gap = time, gap
        if status.endpoint_frames and at_endpoint(
            status, tokens[0], links, first_reading, readings, is_waiting, successors, accepting
        ):
            reason = ENDPOINT
    _collect_links(status, tokens, links)
    kept_tokens, kept_links = np.empty(status.tokens, TOKEN), np.empty(status.links, LINK)
    _copy(tokens, kept_tokens, status.tokens)
    _copy(links, kept_links, status.links)
    partial = partial_hash(kept_tokens[0], is_early)  # a record does not keep its array alive
    return reason, frame, partial, kept_tokens.view(np.uint8), kept_links.view(np.uint8)


@njit(cache=True, inline="always")
def _plan_step(status: np.record, gap: int) -> None:
    """Only the frames' times and the work so far decide, so messages may be cut anywhere."""
    saved, earned = min(status.savings, status.most_savings), gap * status.income
    status.savings = saved + earned
    affordable = earned + saved // _SAVINGS_STEPS
    status.step_moves = min(affordable, gap * status.peak, status.most_moves)
    status.step_tokens, status.step_sources, status.step_entries = _shares_of(status.step_moves)


@njit(cache=True, inline="always")
def _shares_of(moves: int) -> tuple[int, int, int]:
    """The (tokens, sources, entries) that take about as long to handle as so many moves."""
    return min(_MAX_TOKENS, moves // 2), moves // 16, moves // 4


@njit(cache=True)
def _copy(source: NDArray, target: NDArray, count: int) -> None:
    for index in range(count):
        target[index] = source[index]


@njit(cache=True)
def _fill_deficits(scores: NDArray, deficits: NDArray) -> None:
    """How far each of a frame's scores is under its best."""
    whole = len(deficits) - len(deficits) % LANES
    tops = simd.splat(LOWEST)
    for output in range(0, whole, LANES):
        tops = simd.larger(simd.load(scores, (output,)), tops)
    for output in range(whole, len(deficits)):
        tops = simd.larger(tops, scores[output])
    top = simd.largest(tops)
    for output in range(0, whole, LANES):
        simd.store(deficits, (output,), simd.load(scores, (output,)) - top)
    for output in range(whole, len(deficits)):
        deficits[output] = scores[output] - top


@njit(cache=True)
def _keep_survivors(
    status: np.record,
    paths: NDArray,
    links: NDArray,
    time: int,
    gap: int,
    deficits: NDArray,
    arcs: NDArray,
    durations: NDArray,
    moves: NDArray,
    scores: NDArray,
    survivors: NDArray,
    count: int,
    spare: NDArray,
    tokens: NDArray,
) -> None:
    """The best survivors become `tokens`, which are then copied to the start of `paths`."""
    if count == 0:  # only a damaged model's scores can do this; the tokens wait
        return
    kept, link_count, best = np.uint64(0), np.uint64(status.links), scores[survivors[0]]
    floor, most = LOWEST, int(np.int64(status.step_tokens))
    if count > most:
        worst = best
        for position in range(count):
            spare[position] = scores[survivors[position]]
            worst = min(worst, spare[position])
        floor = min(best, floor_for(most, spare, count, worst))
    for position in range(count):
        move, score = moves[survivors[position]], scores[survivors[position]]
        if score < floor or np.int64(kept) == most:
            continue
        path, arc = paths[move.path], arcs[move.arc]
        tokens[kept] = path
        token = tokens[kept]
        kept += np.uint64(1)
        token.score, token.state, token.reading = score - best, move.target, NEVER
        token.fit = path.fit + np.float32(gap) * deficits[np.uint32(arc.output)]
        if arc.label != SAME:
            link = links[link_count]
            link.start, link.word, link.previous = time, arc.label, path.link
            link.previous_fit, link.reading = path.fit, path.reading
            if len(durations):
                _, link.expected, link.observed = close_segment(links, path.link, time, durations)
            token.link, token.fit = link_count, 0
            link_count += np.uint64(1)
    status.tokens, status.links = int(np.int64(kept)), link_count
    _copy(tokens, paths, status.tokens)


@njit(cache=True)
def _collect_links(status: np.record, tokens: NDArray, links: NDArray) -> None:
    """Drop the links that no token leads to. A link only ever points to an earlier one."""
    moved_to = np.empty(status.links, np.int32)
    for link in range(status.links):
        moved_to[link] = NEVER
    for index in range(status.tokens):
        link = tokens[index].link
        while link != NEVER and moved_to[link] == NEVER:
            moved_to[link] = 0
            link = links[link].previous
    kept = 0
    for link in range(status.links):
        if moved_to[link] != NEVER:
            moved_to[link] = kept
            links[kept] = links[link]
            if links[kept].previous != NEVER:
                links[kept].previous = moved_to[links[kept].previous]
            kept += 1
    for index in range(status.tokens):
        if tokens[index].link != NEVER:
            tokens[index].link = moved_to[tokens[index].link]
    status.links = kept
