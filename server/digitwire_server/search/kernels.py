"""Token passing, compiled. `records.py` has the glossary; `reference.py` is its plain twin.

Most moves lose, at random, so a branch on one would be mispredicted, and a store whose place
depends on one would stall the loads behind it. So each stage writes all its moves in a row, and
`select` picks those for the next. Indices are unsigned, which spares numba's test for negatives.
The stages allocate nothing, so `_nrt=False` spares them the counting of references to their arrays.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server import simd
from digitwire_server.network.adapted import SAME, START
from digitwire_server.network.reader import OPENING
from digitwire_server.network.topology import SILENCE
from digitwire_server.pruning import LEEWAY
from digitwire_server.search.durations import duration_penalty
from digitwire_server.search.endpoints import at_endpoint, partial_hash
from digitwire_server.search.odds import odds_of, score_of
from digitwire_server.search.readings import pause_share, read
from digitwire_server.search.records import LINK, MOVE, NEVER, TOKEN
from digitwire_server.search.selection import LOWEST, SPARE, best_of, floor_for, select
from digitwire_server.simd import LANES
from digitwire_shared.frontend import MAX_STEP

MAX_TOKENS = 512
# Why `advance` returned.
CONSUMED, ENDPOINT, NEEDS_LINKS = range(3)
_MAX_SURVIVORS = 8 * MAX_TOKENS  # before the best MAX_TOKENS are chosen
_MAX_MOVES = 1 << 16  # of each kind: stays, and entries
_NEW_LINKS = 8 * MAX_TOKENS  # in one call
_NO_LEAD = np.uint64(2**64 - 1)
_END = np.uint32(2**32 - 1)  # of a chain
_ONE, _LEAD = np.float32(1), np.float32(2)  # roles: 1 is a move that its lead does not rule out


def opening_tokens(initial_grammar: int) -> NDArray:
    tokens = np.zeros(1, TOKEN)
    tokens["link"], tokens["grammar"], tokens["reader"] = NEVER, initial_grammar, OPENING
    tokens["reading"] = NEVER
    return tokens


@njit(cache=True)
def reset(statuses: NDArray) -> None:
    status = statuses[0]
    status.tokens, status.links, status.gap, status.other_frames = 1, 0, 1, 0
    status.time = status.speech_start = status.other_time = NEVER


@njit(cache=True)
def advance(
    statuses: NDArray,
    kept_tokens: NDArray,
    kept_links: NDArray,
    times: NDArray,
    scores: NDArray,
    first_arc: NDArray,
    first_entry: NDArray,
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
    room = 2 * _MAX_MOVES + status.most_arcs + SPARE
    tokens = np.empty(MAX_TOKENS + _MAX_MOVES, TOKEN)  # and after them, the other paths
    links = np.empty(status.links + _NEW_LINKS, LINK)
    _copy(kept_tokens, tokens, status.tokens)
    _copy(kept_links, links, status.links)
    moves, move_scores = np.empty(room, MOVE), np.empty(room, np.float32)
    outlooks, exit_scores = np.empty(room, np.float32), np.empty(MAX_TOKENS, np.float32)
    chosen, others = np.empty(room, np.uint32), np.empty(room, np.uint32)
    spare, new_tokens = np.empty(room, np.float32), np.empty(MAX_TOKENS, TOKEN)
    survivors = np.empty(first_arc.shape[1] + _MAX_SURVIVORS, np.uint32)
    leads = np.empty(first_arc.shape[1], np.uint64)
    for state in range(len(leads)):
        leads[state] = _NO_LEAD
    masses = np.empty(len(leads), np.float32)
    deficits = np.empty(scores.shape[1], np.float32)
    reason, frame = CONSUMED, 0
    while frame < len(times) and reason == CONSUMED:
        if status.links + MAX_TOKENS > len(links):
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
        end = _list_stays(
            status, tokens, links, time, deficits, scale, row, first_arc, first_entry, arcs,
            durations, successors, moves, move_scores, outlooks, spare, exit_scores,
        )  # fmt: skip
        end = _list_entries(
            status, tokens, links, time, deficits, scale, row, first_arc, first_entry, arcs,
            exit_scores, first_reading, readings, successors, moves, move_scores, outlooks, end,
            spare, chosen, others,
        )  # fmt: skip
        count = _merge(
            status, tokens, moves, move_scores, outlooks, end, leads, masses, chosen, spare, others,
            survivors,
        )  # fmt: skip
        _keep_survivors(
            status, tokens, links, time, gap, deficits, arcs, durations, moves, move_scores,
            survivors, count, new_tokens,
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


@njit(cache=True, _nrt=False)
def _copy(source: NDArray, target: NDArray, count: int) -> None:
    for index in range(count):
        target[index] = source[index]


@njit(cache=True, _nrt=False)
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


@njit(cache=True, fastmath={"contract"}, _nrt=False)
def _list_stays(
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
            penalty = np.float32(_close(links, token.link, time, durations)[0])
        exit_scores[index] = exit_score = token_score - penalty
        if np.int64(count) >= _MAX_MOVES:
            continue
        is_free = _is_free(successors, token.grammar)
        foresight = status.foresight * np.float32(1 if is_free else 1 / LEEWAY)
        for arc_index in range(np.uint32(first), np.uint32(after)):
            arc, move = arcs[arc_index], moves[count]
            deficit = scale * deficits[np.uint32(arc.output)]
            score = (token_score if arc.label == SAME else exit_score) + arc.weight + deficit
            scores[count], move.path, move.arc, move.target = score, index, arc_index, arc.target
            outlooks[count] = score + foresight * deficit
            count += np.uint64(1)
    return int(np.int64(count))


@njit(cache=True, fastmath={"contract"}, _nrt=False)
def _list_entries(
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


@njit(cache=True, _nrt=False)
def _merge(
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
            masses[move.target] += is_same * odds_of(scores[index] - scores[lead])
        differs |= (path.history != led.history) & (scores[index] >= rival_floor)
        roles[position] = np.int32(differs) + 2 * np.int32(lead == index)
    lead_count = count = select(roles, kept, _LEAD, survivors)
    first = 0
    for position in range(lead_count):
        roles[survivors[position]] = 0
        survivors[position] = index = chosen[survivors[position]]
        moves[index].next = _END
        if status.sums_paths:
            scores[index] += score_of(masses[moves[index].target])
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
            gain = score_of(_ONE + odds_of(-abs(scores[index] - scores[slot])))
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
        leads[moves[survivors[position]].target] = _NO_LEAD
    return kept


@njit(cache=True, _nrt=False)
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
    tokens: NDArray,
) -> None:
    """They become `tokens`, and so the first `paths`."""
    if count == 0:  # only a damaged model's scores can do this; the tokens wait
        return
    floor = floor_for(len(tokens), scores, survivors, count) if count > len(tokens) else LOWEST
    kept, link_count, best = np.uint64(0), np.uint64(status.links), scores[survivors[0]]
    for position in range(count):
        move, score = moves[survivors[position]], scores[survivors[position]]
        if score < floor or np.int64(kept) == len(tokens):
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
                _, link.expected, link.observed = _close(links, path.link, time, durations)
            token.link, token.fit = link_count, 0
            link_count += np.uint64(1)
    status.tokens, status.links = int(np.int64(kept)), link_count
    _copy(tokens, paths, status.tokens)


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
