"""Token passing, compiled. `records.py` has the glossary; `reference.py` is its plain twin."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.network.adapted import SAME, START
from digitwire_server.network.reader import OPENING
from digitwire_server.network.topology import SILENCE
from digitwire_server.search.durations import duration_penalty
from digitwire_server.search.endpoints import at_endpoint, partial_hash
from digitwire_server.search.readings import read, reading_cost
from digitwire_server.search.records import CANDIDATE, MOVE, NEVER
from digitwire_shared.frontend import MAX_STEP

MAX_TOKENS = 512
# Why `advance` returned.
CONSUMED, ENDPOINT, NEEDS_LINKS = range(3)
_MAX_CANDIDATES = 8 * MAX_TOKENS
_MAX_MOVES = 1 << 18
_LOWEST = np.float32(-1e30)


@njit(cache=True)
def reset(statuses: NDArray, tokens: NDArray, initial_grammar: int) -> None:
    status, token = statuses[0], tokens[0]
    status.tokens, status.links, status.gap, status.other_frames = 1, 0, 1, 0
    status.time = status.speech_start = status.other_time = NEVER
    token.score = token.fit = token.state = token.history = token.is_rival = 0
    token.link, token.grammar, token.reader = NEVER, initial_grammar, OPENING


@njit(cache=True, fastmath=True)
def advance(
    statuses: NDArray,
    tokens: NDArray,
    links: NDArray,
    times: NDArray,
    scores: NDArray,
    first_arc: NDArray,
    arcs: NDArray,
    scales: NDArray,
    is_early: NDArray,
    first_reading: NDArray,
    readings: NDArray,
    is_waiting: NDArray,
    successors: NDArray,
    accepting: NDArray,
    durations: NDArray,
) -> tuple[int, int, int]:
    """Take frames until one of the reasons to stop. Return (reason, frames taken, a hash of the
    partial result). After NEEDS_LINKS, call again with more links and the remaining frames."""
    status = statuses[0]
    moves = np.empty(min(MAX_TOKENS * status.most_arcs, _MAX_MOVES) + status.most_arcs, MOVE)
    leads = np.empty(first_arc.shape[1], np.float32)
    candidates = np.empty(_MAX_CANDIDATES, CANDIDATE)
    heads = np.full(first_arc.shape[1], -1, np.int32)
    deficits = np.empty(scores.shape[1], np.float32)
    reason, frame = CONSUMED, 0
    while frame < len(times) and reason == CONSUMED:
        if status.links + MAX_TOKENS > len(links):
            _collect_links(status, tokens, links)
            if status.links + 3 * MAX_TOKENS // 2 > len(links):
                reason = NEEDS_LINKS
                break
        starting = status.time == NEVER
        gap = 1 if starting else times[frame] - status.time
        if gap > MAX_STEP:  # bridged in unobserved steps, which multiply to the gap-th power
            gap, time = MAX_STEP, status.time + MAX_STEP
            deficits[:] = 0
        else:
            time = times[frame]
            top = scores[frame, 0]
            for output in range(len(deficits)):
                top = max(top, scores[frame, output])
            for output in range(len(deficits)):
                deficits[output] = scores[frame, output] - top
            if status.other_output >= 0:
                status.other_frames += gap * np.exp(deficits[status.other_output])
                if deficits[status.other_output] == 0:
                    status.other_time = time
            frame += 1
        move_count = _list_moves(
            status, tokens, links, moves, leads, time, deficits, scales[gap - 1],
            first_arc[START if starting else gap - 1], arcs, first_reading, successors,
            durations,
        )  # fmt: skip
        count, best = _merge(
            status, tokens, links, moves, move_count, candidates, heads, time, gap, deficits, arcs,
            first_reading, readings, successors,
        )  # fmt: skip
        _keep_survivors(status, tokens, links, candidates, heads, count, best, time, durations)
        status.time, status.gap = time, gap
        if status.endpoint_frames and at_endpoint(
            status, tokens[0], links, first_reading, readings, is_waiting, successors, accepting
        ):
            reason = ENDPOINT
    return reason, frame, partial_hash(tokens[0], is_early)


@njit(cache=True, fastmath=True, inline="always")
def _list_moves(
    status: np.record,
    tokens: NDArray,
    links: NDArray,
    moves: NDArray,
    leads: NDArray,
    time: int,
    deficits: NDArray,
    scale: float,
    first_arc: NDArray,
    arcs: NDArray,
    first_reading: NDArray,
    successors: NDArray,
    durations: NDArray,
) -> int:
    """Fill `moves` with those that may survive, and return their count.

    Most moves lose, at random, so both loops always write and only count the keepers: a branch
    would be mispredicted. `leads` holds each state's best move within the best token's context.
    The moves of other contexts are left for `_merge` to compare.
    """
    usual, usual_reader, beam = tokens[0].grammar, tokens[0].reader, status.beam
    words_keep_it = is_plain = len(first_reading) == 1
    for symbol in range(successors.shape[1]):
        words_keep_it &= successors[usual, symbol] == usual
    unled = np.uint32(len(leads) - 1)
    leads[:] = best = _LOWEST
    count = np.uint64(0)
    for index in range(status.tokens):
        token = tokens[index]
        if count + np.uint64(status.most_arcs) > len(moves):
            break
        token_score, reader = token.score, token.reader
        is_usual = (token.grammar == usual) & (reader == usual_reader)
        # A rival stays one, because the better token takes the same arcs.
        floor = best - (min(beam, status.rival_beam) if token.is_rival else beam)
        leaving_cost = np.float32(-1)  # not worked out yet
        state = np.uint32(token.state)
        for arc_index in range(np.uint32(first_arc[state]), np.uint32(first_arc[state + 1])):
            arc = arcs[arc_index]
            score = token_score + arc.weight
            if score < floor:
                break  # weights fall, and no deficit is positive
            score += scale * deficits[np.uint32(arc.output)]
            if len(durations) and arc.label != SAME:
                if leaving_cost < 0:
                    leaving_cost = np.float32(_close(links, token.link, time, durations)[0])
                score -= leaving_cost
            lead = np.uint32(arc.target) if is_usual & (words_keep_it | (arc.label < 0)) else unled
            leads[lead] = max(leads[lead], score)
            # A reader may refuse the word, so its move must not set the beam.
            best = max(best, score if is_plain | (arc.label < 0) else best)
            move = moves[count]
            move.score, move.token, move.arc, move.lead = score, index, arc_index, lead
            count += np.uint64(score >= floor)
    leads[unled] = _LOWEST
    floor, rival_floor = best - beam, best - status.rival_beam
    kept = np.uint64(0)
    for position in range(count):
        score, lead = moves[position].score, moves[position].lead
        moves[kept] = moves[position]
        kept += np.uint64(score >= max(floor, min(leads[lead], rival_floor)))
    return int(np.int64(kept))


@njit(cache=True, fastmath=True, inline="always")
def _merge(
    status: np.record,
    tokens: NDArray,
    links: NDArray,
    moves: NDArray,
    move_count: int,
    candidates: NDArray,
    heads: NDArray,
    time: int,
    gap: int,
    deficits: NDArray,
    arcs: NDArray,
    first_reading: NDArray,
    readings: NDArray,
    successors: NDArray,
) -> tuple[int, int]:
    """Fill `candidates`, chained by state from `heads`. Return their count and the best one."""
    best_score = _LOWEST
    count = best = 0
    for index in range(move_count):
        move = moves[index]
        token, arc = tokens[move.token], arcs[move.arc]
        first, after = NEVER, NEVER + 1
        if arc.label >= 0:
            first = first_reading[token.reader, arc.label]
            after = first_reading[token.reader, arc.label + 1]
        for reading in range(first, after):
            score, history, grammar, reader = move.score, token.history, token.grammar, token.reader
            if reading != NEVER:
                score -= reading_cost(readings[reading], links, token.link, time)
                if score < best_score - status.beam:
                    continue
                history, grammar, reader = read(readings[reading], successors, history, grammar)

            slot, rivals, weakest = heads[arc.target], 0, -1
            while slot >= 0:
                other = candidates[slot]
                if (other.grammar == grammar) & (other.reader == reader):
                    if other.history == history:
                        break
                    rivals += 1
                    if weakest < 0 or other.score < candidates[weakest].score:
                        weakest = slot
                slot = other.next
            if slot < 0 and rivals >= status.max_rivals:
                slot = weakest
            if slot >= 0:
                if score <= candidates[slot].score:
                    continue
            elif count == len(candidates):
                continue
            else:
                slot = count
                count += 1
                candidates[slot].next = heads[arc.target]
                heads[arc.target] = slot
            candidate = candidates[slot]
            candidate.score, candidate.state, candidate.label = score, arc.target, arc.label
            candidate.history, candidate.grammar, candidate.link = history, grammar, token.link
            candidate.reader, candidate.reading = reader, reading
            candidate.fit = token.fit + (gap * deficits[arc.output] if arc.label == SAME else 0)
            if score >= best_score:
                best_score, best = score, slot
    return count, best


@njit(cache=True, fastmath=True, inline="always")
def _keep_survivors(
    status: np.record,
    tokens: NDArray,
    links: NDArray,
    candidates: NDArray,
    heads: NDArray,
    count: int,
    best: int,
    time: int,
    durations: NDArray,
) -> None:
    if count == 0:  # only a damaged model's scores can do this; the tokens wait
        return
    best_score = candidates[best].score
    floor = best_score - status.beam
    if count > MAX_TOKENS:
        floor = max(floor, _nth_best_score(candidates, count, MAX_TOKENS))
    kept = 0
    for turn in range(count):
        index = best if turn == 0 else 0 if turn == best else turn
        candidate = candidates[index]
        if candidate.score < floor or kept == MAX_TOKENS:
            continue
        slot, limit = heads[candidate.state], candidate.score
        while slot >= 0 and (
            candidates[slot].score <= limit
            or candidates[slot].grammar != candidate.grammar
            or candidates[slot].reader != candidate.reader
        ):
            slot = candidates[slot].next
        if slot >= 0 and candidate.score < best_score - status.rival_beam:
            continue
        token = tokens[kept]
        token.is_rival = slot >= 0
        kept += 1
        token.score, token.state = candidate.score - best_score, candidate.state
        token.history, token.grammar = candidate.history, candidate.grammar
        token.link, token.fit, token.reader = candidate.link, candidate.fit, candidate.reader
        if candidate.label != SAME:
            link = links[status.links]
            link.start, link.word, link.previous = time, candidate.label, candidate.link
            link.previous_fit, link.reading = candidate.fit, candidate.reading
            if len(durations):
                _, link.expected, link.observed = _close(links, candidate.link, time, durations)
            token.link, token.fit = status.links, 0
            status.links += 1
    status.tokens = kept
    for index in range(count):
        heads[candidates[index].state] = -1


@njit(cache=True)
def _nth_best_score(candidates: NDArray, count: int, rank: int) -> float:
    """By bisection, a score that at most `rank` candidates reach, and no fewer than one."""
    low = high = candidates[0].score
    for index in range(count):
        low, high = min(low, candidates[index].score), max(high, candidates[index].score)
    for _ in range(12):
        middle = np.float32((low + high) / 2)
        reached = 0
        for index in range(count):
            reached += candidates[index].score >= middle
        low, high = (middle, high) if reached > rank else (low, middle)
    return high


@njit(cache=True, inline="always")
def _close(links: NDArray, index: int, time: int, durations: NDArray) -> tuple[float, float, float]:
    """(penalty, expected, observed) when the segment of a link ends at `time`."""
    if index == NEVER:
        return 0.0, 0.0, 0.0
    link = links[index]
    expected, observed = np.float64(link.expected), np.float64(link.observed)
    if link.word == SILENCE:
        return 0.0, float(expected), float(observed)
    return duration_penalty(durations, link.word, time - link.start, expected, observed)


@njit(cache=True)
def _collect_links(status: np.record, tokens: NDArray, links: NDArray) -> None:
    """Drop the links that no token leads to. A link only ever points to an earlier one."""
    moved_to = np.full(status.links, NEVER, np.int32)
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
