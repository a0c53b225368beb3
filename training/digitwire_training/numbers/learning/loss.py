"""Lattice-free boosted MMI over the learnt words, other talk and silence, and a frame-level term.

Glossary
    row     20 ms of scores. Two full-rate steps lie between rows, which equals the network at D=2
    chain   the states of one word, or of talk, or of silence, from one hub to another
    hub     a null state. The free loop has one; a transcript has one more than it has words
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.acoustic.blocks import FRAMES_PER_ROW
from digitwire_server.network.lexicon import LEXICON
from digitwire_training.common.phones import MOVES, word_states
from digitwire_training.numbers import layout
from digitwire_training.numbers.layout import FIRST_PLAIN, PART_OF_OUTPUT, SILENCE, TALK
from digitwire_training.numbers.scenes.surroundings import UNSURE

SCALE = 0.55  # of the scores
_MARGIN = 0.36  # for each row that a path spends in the wrong part
_TOLERANCE = 4  # rows by which a word may reach past its labels
_RIVAL_WORDS = 10  # of the others that are learnt, those that compete in a scene
_TAUGHT_SHARE = 0.85  # of a frame's target, if there is a teacher; the rest is its label
_CUT_WORD_COST = 0.3  # for each state that the scene's start or end cuts off
_ENTRY = {"silence": 0.4, "talk": 0.1, "word": 0.5 / len(layout.NUMBER_WORDS)}


class Targets(NamedTuple):
    labels: NDArray[np.int16]  # [rows] of scenes back to back
    lengths: list[int]  # rows of each scene
    words: list[list[tuple[int, int, int]]]  # of each scene, with their [start, end) frames
    taught: NDArray[np.float32] = np.zeros((0, 0), np.float32)  # [rows, outputs], a teacher's odds


# Each pronunciation's word and outputs.
_WAYS = [
    (index, layout.outputs_of(layout.spelled(way)))
    for index, word in enumerate(layout.LEARNT_WORDS)
    for way in LEXICON[word].sounds
]


def _chains() -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """(each state's column, its moves, each chain's first state, its chance to be entered)."""
    words = [word_states(outputs) for _, outputs in _WAYS]
    chains = [*words, [TALK] * len(layout.TALK_MOVES), [SILENCE]]
    moves = [MOVES] * sum(map(len, words)) + [*layout.TALK_MOVES, (0.9, 0.1, 0)]
    entries = [_ENTRY["word"]] * len(words) + [_ENTRY["talk"], _ENTRY["silence"]]
    firsts = np.cumsum([0, *map(len, chains)])
    return np.concatenate(chains), np.array(moves), firsts, np.array(entries)


_CHAINS = _chains()
_TALK_CHAIN, _SILENCE_CHAIN = len(_WAYS), len(_WAYS) + 1
_CHAINS_OF_WORD = [
    [chain for chain, (own, _) in enumerate(_WAYS) if own == word]
    for word in range(len(layout.LEARNT_WORDS))
]
_FIRST_OTHER = _CHAINS_OF_WORD[len(layout.NUMBER_WORDS)][0]
# [other words' chains, columns]: each one's mean over its outputs.
_OTHERS_MEANS = np.array(
    [np.bincount(outputs, minlength=TALK + 1) / len(outputs) for _, outputs in _WAYS[_FIRST_OTHER:]]
)
# Each chain of a graph: (which, from hub, to hub, first row, last row).
_FREE_LOOP = np.array([(chain, 0, 0, 0, 1 << 30) for chain in range(_SILENCE_CHAIN + 1)])


def odds_against_best(logits: NDArray, least: float) -> NDArray[np.float32]:
    """Of each row. A floor on the logarithm keeps the products clear of slow denormal numbers."""
    odds = logits - logits.max(axis=1, keepdims=True)
    return np.exp(np.maximum(odds, least, out=odds), out=odds)


def gradient_of(
    logits: NDArray, targets: Targets, offsets: NDArray, frame_weight: float, sequences: bool
) -> tuple[NDArray[np.float32], NDArray]:
    """The gradient at the logits, and the summed (sequence, frame) losses."""
    odds = odds_against_best(logits, -60)
    merged = np.column_stack((odds, odds[:, FIRST_PLAIN:].sum(axis=1)))
    pulls = np.zeros_like(merged)
    sequence_loss = _add_sequences(merged, targets, offsets, pulls) if sequences else 0.0
    frame_loss = _finish(odds, merged, pulls, targets.labels, targets.taught, frame_weight)
    return odds, np.array([sequence_loss, frame_loss])


def _add_sequences(merged: NDArray, targets: Targets, offsets: NDArray, pulls: NDArray) -> float:
    offsets = offsets.copy()
    offsets[FIRST_PLAIN:TALK] += layout.PLAIN_BONUS
    logs = np.log(merged / merged.max(axis=1, keepdims=True)) + offsets
    scores = np.exp(np.float32(SCALE) * logs)
    right = PART_OF_OUTPUT[targets.labels, None] == PART_OF_OUTPUT
    right[targets.labels == UNSURE, SILENCE] = True
    boosted = scores * np.where(right, np.float32(1), np.float32(np.exp(_MARGIN)))
    loss, start = 0.0, 0
    for length, words in zip(targets.lengths, targets.words, strict=True):
        rows = slice(start, start + length)
        start += length
        graph = _transcript(words, targets.labels[rows])
        held = _forward_backward(scores[rows], graph, *_CHAINS, pulls[rows], -1.0)
        if np.isfinite(held):
            loop = _free_loop(logs[rows], graph)
            loss += _forward_backward(boosted[rows], loop, *_CHAINS, pulls[rows], 1.0) - held
    return loss


def _free_loop(logs: NDArray, transcript: NDArray) -> NDArray:
    """Of the other words, only those that were said, and those whose sounds the scene holds."""
    is_kept = np.ones(len(_FREE_LOOP), bool)
    fits = _OTHERS_MEANS @ logs.max(axis=0)
    is_kept[_FIRST_OTHER + np.argsort(fits)[:-_RIVAL_WORDS]] = False
    is_kept[transcript[:, 0]] = True
    return _FREE_LOOP[is_kept]


def _transcript(words: Sequence[tuple[int, int, int]], labels: NDArray) -> NDArray:
    """Talk is allowed between two words only if some was labelled there."""
    is_talk = (labels > SILENCE) | (labels == UNSURE)
    for _, start, end in words:
        is_talk[start // FRAMES_PER_ROW : -(-end // FRAMES_PER_ROW)] = False
    chains, before = [], 0
    for hub, (word, start, end) in enumerate([*words, (-1, FRAMES_PER_ROW * len(labels), 0)]):
        first, last = start // FRAMES_PER_ROW, end // FRAMES_PER_ROW
        chains.append((_SILENCE_CHAIN, hub, hub, before - _TOLERANCE, first + _TOLERANCE))
        if is_talk[before : first + 1].any():
            chains.append((_TALK_CHAIN, hub, hub, before - _TOLERANCE, first + _TOLERANCE))
        for chain in _CHAINS_OF_WORD[word] if word >= 0 else ():
            chains.append((chain, hub, hub + 1, first - _TOLERANCE, last + _TOLERANCE))
        before = last
    return np.array(chains)


@njit(cache=True, fastmath=True, error_model="numpy")
def _finish(
    odds: NDArray, merged: NDArray, pulls: NDArray, labels: NDArray, taught: NDArray, weight: float
) -> float:
    """Turn `odds` into the gradient: the frame-level term, and the sequences' `pulls`. The
    loss that is returned is the labels' alone."""
    loss = 0.0
    of_teacher = np.float32(weight * _TAUGHT_SHARE if len(taught) else 0)
    for row in range(len(odds)):
        own, label, total = odds[row], labels[row], odds[row].sum()
        right = merged[row, SILENCE] + merged[row, TALK] if label == UNSURE else own[label]
        loss -= np.log(right / total)
        share = np.float32(weight / total)
        unsure = np.float32(weight / right if label == UNSURE else 0)
        for i in range(SILENCE):
            own[i] = own[i] * share + pulls[row, i]
        own[SILENCE] = own[SILENCE] * (share - unsure) + pulls[row, SILENCE]
        of_talk = share - unsure + pulls[row, TALK] / merged[row, TALK]
        for i in range(FIRST_PLAIN, TALK):
            own[i] = own[i] * of_talk + pulls[row, i]
        if label != UNSURE:
            own[label] -= weight - of_teacher
            for i in range(taught.shape[1]):
                own[i] -= of_teacher * taught[row, i]
    return loss


@njit(cache=True, fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")
def _forward_backward(
    scores: NDArray,
    graph: NDArray,
    columns: NDArray,
    moves: NDArray,
    firsts: NDArray,
    entries: NDArray,
    pulls: NDArray,
    sign: float,
) -> float:
    """Add `sign` times each column's posterior to `pulls`, and return the log-likelihood."""
    # Two spare states before each chain take what leaves the chain before it.
    heads = np.full(len(graph) + 1, 2)
    for c in range(len(graph)):
        heads[c + 1] = heads[c] + firsts[graph[c, 0] + 1] - firsts[graph[c, 0]] + 2
    size, last_hub = heads[-1], graph[:, 2].max()
    column, chances = np.zeros(size, np.uint32), np.zeros((3, size))
    mass, ends, entry = np.zeros(size), np.zeros(size), entries[graph[:, 0]]
    for c in range(len(graph)):
        length = heads[c + 1] - heads[c] - 2
        for depth in range(length):
            state, source = heads[c] + depth, firsts[graph[c, 0]] + depth
            column[state], chances[:, state] = columns[source], moves[source]
            if graph[c, 1] == 0 and 3 * depth < length:
                mass[state] = entry[c] * _CUT_WORD_COST**depth
            if graph[c, 2] == last_hub:
                ends[state] = _CUT_WORD_COST ** (length - 1 - depth)

    rows = len(scores)
    alpha, seen = np.empty((rows, size)), np.zeros((rows, size), np.float32)
    gains, spare, hubs = np.empty(rows), np.zeros(size), np.empty(last_hub + 1)
    for row in range(rows):
        for _ in range(FRAMES_PER_ROW if row else 0):
            _step_on(mass, spare, chances, graph, heads, entry, hubs)
            mass, spare = spare, mass
        for c in range(len(graph)):
            if graph[c, 3] <= row <= graph[c, 4]:
                for state in range(np.uint32(heads[c]), np.uint32(heads[c + 1] - 2)):
                    seen[row, state] = scores[row, column[state]]
        total = 1e-300
        for state in range(size):
            mass[state] *= seen[row, state]
            total += mass[state]
        gain = gains[row] = 1 / total
        for state in range(size):
            scaled = mass[state] * gain
            alpha[row, state] = mass[state] = scaled if scaled > 1e-150 else 0
    ending = (mass * ends).sum()
    if not ending > 1e-150:
        return -np.inf

    beta = ends / ending
    for row in range(rows - 1, -1, -1):
        for state in range(size):
            share = alpha[row, state] * beta[state]
            if share > 1e-7:
                pulls[row, column[state]] += sign * share
            beta[state] *= seen[row, state] * gains[row] if share > 1e-20 else 0
        for _ in range(FRAMES_PER_ROW):
            _step_back(beta, spare, chances, graph, heads, entry, hubs)
            beta, spare = spare, beta
    return np.log(ending) - np.log(gains).sum()


@njit(cache=True, fastmath={"contract"}, inline="always")
def _step_on(
    before: NDArray,
    after: NDArray,
    chances: NDArray,
    graph: NDArray,
    heads: NDArray,
    entry: NDArray,
    hubs: NDArray,
) -> None:
    stay, advance, skip = chances[0, 2:], chances[1, 1:], chances[2]
    same, previous, target = before[2:], before[1:], after[2:]
    for i in range(len(target)):
        target[i] = same[i] * stay[i] + previous[i] * advance[i] + before[i] * skip[i]
    hubs[:] = 0
    for c in range(len(graph)):
        hubs[graph[c, 2]] += after[heads[c + 1] - 2] + after[heads[c + 1] - 1]
    for c in range(len(graph)):
        after[heads[c]] += hubs[graph[c, 1]] * entry[c]


@njit(cache=True, fastmath={"contract"}, inline="always")
def _step_back(
    after: NDArray,
    before: NDArray,
    chances: NDArray,
    graph: NDArray,
    heads: NDArray,
    entry: NDArray,
    hubs: NDArray,
) -> None:
    hubs[:] = 0
    for c in range(len(graph)):
        hubs[graph[c, 1]] += after[heads[c]] * entry[c]
    for c in range(len(graph)):
        after[heads[c + 1] - 2] = after[heads[c + 1] - 1] = hubs[graph[c, 2]]
    stay, advance, skip, following, beyond = (
        chances[0],
        chances[1],
        chances[2],
        after[1:],
        after[2:],
    )
    for i in range(len(beyond)):
        before[i] = after[i] * stay[i] + following[i] * advance[i] + beyond[i] * skip[i]
