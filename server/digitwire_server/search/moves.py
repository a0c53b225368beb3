"""The first stage of a frame: the moves that the tokens could make, with their scores."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.network.adapted import SAME, START
from digitwire_server.network.topology import SILENCE
from digitwire_server.pruning import LEEWAY
from digitwire_server.search.durations import duration_penalty
from digitwire_server.search.readings import pause_share, read
from digitwire_server.search.records import NEVER
from digitwire_server.search.selection import LOWEST, best_of, select

MAX_MOVES = 1 << 16  # of each kind: stays, and entries
_ONE = np.float32(1)


@njit(cache=True, fastmath={"contract"})
def list_stays(
    status: np.record,
    tokens: NDArray,
    links: NDArray,
    time: int,
    deficits: NDArray,
    scale: np.float32,
    row: int,
    first_arc: NDArray,
    first_entry: NDArray,
    arcs: NDArray,
    durations: NDArray,
    successors: NDArray,
    moves: NDArray,
    scores: NDArray,
    outlooks: NDArray,
    entry_counts: NDArray,
    exit_scores: NDArray,
) -> int:
    """List the moves that enter no word, and return their end. For each token, count its entries
    and note its score if its word ends here."""
    count, at = np.uint64(0), np.uint64(row)
    for index in range(status.tokens):
        token = tokens[index]
        token_score, state = token.score, np.uint32(token.state)
        first, after = first_arc[at, state], first_entry[at, state]
        entry_counts[index] = entries = np.int32(first_arc[at, state + 1] - after)
        penalty = np.float32(0)
        if len(durations) and entries:  # a state that can leave its word can enter another
            penalty = np.float32(close_segment(links, token.link, time, durations)[0])
        exit_scores[index] = exit_score = token_score - penalty
        if np.int64(count) >= MAX_MOVES:
            continue
        is_free = _is_free(successors, token.grammar)
        foresight = status.foresight * np.float32(1 if is_free else 1 / LEEWAY)
        for arc_index in range(np.uint32(first), np.uint32(after)):
            arc, move = arcs[arc_index], moves[count]
            deficit = scale * deficits[np.uint32(arc.output)]
            score = (token_score if arc.label == SAME else exit_score) + arc.weight + deficit
            scores[count], move.path, move.arc, move.target = score, index, arc_index, arc.target
            outlooks[count] = score + foresight * deficit
            if arc.output == status.talk_output:  # but never so high that it would narrow the beam
                outlooks[count] = max(score, min(score + status.talk_margin, -status.beam / 2))
            count += np.uint64(1)
    return int(np.int64(count))


@njit(cache=True, fastmath={"contract"})
def list_entries(
    status: np.record,
    paths: NDArray,
    links: NDArray,
    time: int,
    deficits: NDArray,
    scale: np.float32,
    row: int,
    first_arc: NDArray,
    first_entry: NDArray,
    arcs: NDArray,
    exit_scores: NDArray,
    first_reading: NDArray,
    readings: NDArray,
    successors: NDArray,
    moves: NDArray,
    scores: NDArray,
    outlooks: NDArray,
    end: int,
    spare: NDArray,
    sources: NDArray,
    chosen: NDArray,
) -> int:
    """Add a path and its move for each reading of each entry that may survive. Return the moves'
    new end. `spare` starts with the tokens' counts of entries."""
    count, path_count = np.uint64(end), np.uint64(status.tokens)
    best = best_of(outlooks, end)
    for source in range(select(spare, int(np.int64(status.tokens)), _ONE, sources)):
        token = paths[sources[source]]
        token_score = exit_scores[sources[source]]
        state, reader = np.uint32(token.state), np.uint32(token.reader)
        fit, link, history, grammar = token.fit, token.link, token.history, token.grammar
        is_free = _is_free(successors, grammar) and row != START
        may_force = not is_free and _is_best_for_grammar(token, paths, status.tokens)
        least_deficit = -status.entry_misfit * np.float32(LEEWAY if may_force else 1)
        floor = best - min(status.beam, status.entry_beam * np.float32(1 if is_free else LEEWAY))
        start, tried = np.uint32(first_entry[row, state]), np.uint64(0)
        for arc_index in range(start, np.uint32(first_arc[row, state + 1])):
            arc = arcs[arc_index]
            score = token_score + arc.weight
            if score < floor:
                break  # weights fall, and no deficit is positive
            deficit = deficits[np.uint32(arc.output)]
            spare[tried] = score + scale * deficit if deficit >= least_deficit else LOWEST
            tried += np.uint64(1)
        share = pause_share(links, link, time)
        for position in range(select(spare, int(np.int64(tried)), floor, chosen)):
            arc_index, score = start + chosen[position], spare[chosen[position]]
            word, target = np.uint32(arcs[arc_index].label), arcs[arc_index].target
            first, after = first_reading[reader, word], first_reading[reader, word + 1]
            if np.int64(path_count) + after - first > len(paths):
                break
            for index in range(np.uint32(first), np.uint32(after)):
                reading, path, move = readings[index], paths[path_count], moves[count]
                cost = reading.cost + share * (reading.paused_cost - reading.cost)
                path.history, path.grammar, path.reader = read(
                    reading, successors, history, grammar
                )
                path.fit, path.link, path.reading = fit, link, index
                move.path, move.arc, move.target = path_count, arc_index, target
                scores[count] = outlooks[count] = score - cost
                count += np.uint64(1)
                path_count += np.uint64(1)
    return int(np.int64(count))


@njit(cache=True, inline="always")
def _is_free(successors: NDArray, grammar: np.int32) -> bool:
    """Whether the grammar has stopped counting or spelling."""
    state, middle_symbol = np.uint32(grammar), np.uint64(successors.shape[1] >> 1)
    return (successors[state, 0] == grammar) & (successors[state, middle_symbol] == grammar)


@njit(cache=True, inline="always")
def _is_best_for_grammar(token: np.record, tokens: NDArray, count: int) -> bool:
    """Among those in the same state of the grammar."""
    for index in range(count):
        if (tokens[index].grammar == token.grammar) & (tokens[index].score > token.score):
            return False
    return True


@njit(cache=True, inline="always")
def close_segment(
    links: NDArray, index: int, time: int, durations: NDArray
) -> tuple[float, float, float]:
    """(penalty, expected, observed) when the segment of a link ends at `time`."""
    if index == NEVER:
        return 0.0, 0.0, 0.0
    link = links[index]
    expected, observed = np.float64(link.expected), np.float64(link.observed)
    if link.word == SILENCE:
        return 0.0, float(expected), float(observed)
    return duration_penalty(durations, link.word, time - link.start, expected, observed)
