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
from digitwire_server.search.selection import LOWEST, best_of, floor_for, select, select_best

# The best score in each state of the grammar is kept in a table of this size. States that share a
# place only lose some leeway.
GRAMMAR_SLOTS = 2048


@njit(cache=True, fastmath={"contract"})
def list_stays(
    status: np.record,
    tokens: NDArray,
    links: NDArray,
    time: int,
    deficits: NDArray,
    scale: np.float32,
    row: int,
    first_stay: NDArray,
    entries: NDArray,
    arcs: NDArray,
    durations: NDArray,
    successors: NDArray,
    moves: NDArray,
    scores: NDArray,
    outlooks: NDArray,
    best_entries: NDArray,
    exit_scores: NDArray,
) -> int:
    """List the moves that enter no word, and return their end. For each token, note its score if
    its word ends here, and a bound on the score of its best entry."""
    count, at = np.uint64(0), np.uint64(row)
    for index in range(status.tokens):
        token = tokens[index]
        token_score, state = token.score, np.uint32(token.state)
        first, after = first_stay[at, state], first_stay[at, state + 1]
        exit_score, best_entry = token_score, LOWEST
        if entries[at, state, 0] < entries[at, state, 1]:
            if len(durations):  # a state that can enter a word can also leave its own
                exit_score -= np.float32(close_segment(links, token.link, time, durations)[0])
            best_entry = exit_score + arcs[np.uint32(entries[at, state, 0])].weight
        exit_scores[index], best_entries[index] = exit_score, best_entry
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
    entries: NDArray,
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
    grammar_bests: NDArray,
) -> int:
    """Add a move and its path for each reading of each entry that may survive. Return the moves'
    new end. `spare` starts with the tokens' best entries."""
    best, tokens = best_of(outlooks, end), int(np.int64(status.tokens))
    cutoff = best - status.beam  # rises whenever the entries outgrow the budget
    source_count = select_best(spare, tokens, cutoff, int(np.int64(status.step_sources)), sources)
    count, full = np.uint64(end), np.uint64(end + 2 * status.step_entries)
    knows_bests, least_score = False, cutoff
    for source in sources[:source_count]:
        token, token_score = paths[source], exit_scores[source]
        state, reader = np.uint32(token.state), np.uint32(token.reader)
        least_deficit, entry_beam = -status.entry_misfit, status.entry_beam
        if row == START or not _is_free(successors, token.grammar):
            if not knows_bests:
                knows_bests = True
                _note_grammar_bests(paths, tokens, grammar_bests)
            entry_beam *= np.float32(LEEWAY)
            if token.score >= grammar_bests[np.uint32(token.grammar) % GRAMMAR_SLOTS]:
                least_deficit *= np.float32(LEEWAY)
        floor = max(least_score, best - entry_beam)
        start, tried = np.uint32(entries[row, state, 0]), np.uint64(0)
        for arc_index in range(start, np.uint32(entries[row, state, 1])):
            arc = arcs[arc_index]
            score = token_score + arc.weight
            if score < floor:
                break  # weights fall, and no deficit is positive
            deficit = deficits[np.uint32(arc.output)]
            spare[tried] = score + scale * deficit if deficit >= least_deficit else LOWEST
            tried += np.uint64(1)
        share = pause_share(links, token.link, time)
        for position in range(select(spare, int(np.int64(tried)), floor, chosen)):
            arc_index, score = start + chosen[position], spare[chosen[position]]
            word = np.uint32(arcs[arc_index].label)
            first, after = first_reading[reader, word], first_reading[reader, word + 1]
            for index in range(np.uint32(first), np.uint32(after)):
                reading, move = readings[index], moves[count]
                cost = reading.cost + share * (reading.paused_cost - reading.cost)
                move.path, move.arc, move.next = source, arc_index, index
                scores[count] = score - cost
                count += np.uint64(score - cost >= cutoff)
                if count == full:
                    count, cutoff = _keep_best_entries(status, moves, scores, end, count, cutoff)
                    least_score = cutoff
    if np.int64(count) > end + status.step_entries:
        count, _ = _keep_best_entries(status, moves, scores, end, count, cutoff)

    # Until now, a move's `path` was its source, and its `next` was its reading.
    for offset in range(np.int64(count) - end):
        move_index, path_index = np.uint64(end + offset), np.uint64(tokens + offset)
        move, path = moves[move_index], paths[path_index]
        token = paths[move.path]
        path.history, path.grammar, path.reader = read(
            readings[move.next], successors, token.history, token.grammar
        )
        path.fit, path.link, path.reading = token.fit, token.link, move.next
        move.path, move.target = path_index, arcs[move.arc].target
        outlooks[move_index] = scores[move_index]
    return int(np.int64(count))


@njit(cache=True)
def _keep_best_entries(
    status: np.record, moves: NDArray, scores: NDArray, first: int, end: np.uint64, low: np.float32
) -> tuple[np.uint64, np.float32]:
    """Thin the moves from `first` on to the budget. Return their new end, and the least score."""
    most = int(np.int64(status.step_entries))
    floor = floor_for(most, scores[first:], int(np.int64(end)) - first, low)
    kept = np.uint64(first)
    for index in range(np.uint64(first), end):
        moves[kept], scores[kept] = moves[index], scores[index]
        kept += np.uint64(scores[index] >= floor)
    return min(kept, np.uint64(first + most)), floor


@njit(cache=True, inline="always")
def _note_grammar_bests(tokens: NDArray, count: int, bests: NDArray) -> None:
    for index in range(count):
        bests[np.uint32(tokens[index].grammar) % GRAMMAR_SLOTS] = LOWEST
    for index in range(count):
        slot = np.uint32(tokens[index].grammar) % GRAMMAR_SLOTS
        bests[slot] = max(bests[slot], tokens[index].score)


@njit(cache=True, inline="always")
def _is_free(successors: NDArray, grammar: np.int32) -> bool:
    """Whether the grammar has stopped counting or spelling."""
    state, middle_symbol = np.uint32(grammar), np.uint64(successors.shape[1] >> 1)
    return (successors[state, 0] == grammar) & (successors[state, middle_symbol] == grammar)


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
