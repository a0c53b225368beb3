"""From the surviving tokens back to their words and symbols."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.network.reader import BROKEN
from digitwire_server.network.topology import SILENCE
from digitwire_server.search.readings import ending, read
from digitwire_server.search.records import NEVER
from digitwire_server.simd import exp_of_negative

_Words = list[tuple[int, int, int, float]]


@njit(cache=True)
def _words(token: np.record, links: NDArray, readings: NDArray, end: int) -> tuple[_Words, _Words]:
    """The string's words and the others, as (word, start, end, fit for each frame), in order."""
    words, others = [], []
    index, fit = token.link, token.fit
    while index != NEVER:
        link = links[index]
        if link.word != SILENCE:
            word = (link.word, link.start, end, fit / max(1, end - link.start))
            if readings[link.reading].is_spoken:
                words.append(word)
            else:
                others.append(word)
        index, fit, end = link.previous, link.previous_fit, link.start
    words.reverse()
    others.reverse()
    return words, others


@njit(cache=True)
def _symbols(token: np.record, links: NDArray, first_reading: NDArray, readings: NDArray) -> list:
    """As if the utterance ended here."""
    taken = [np.int64(ending(first_reading, token.reader))]
    index = token.link
    while index != NEVER:
        if links[index].word != SILENCE:
            taken.append(np.int64(links[index].reading))
        index = links[index].previous
    symbols = [readings[r].symbols[i] for r in taken[::-1] for i in range(readings[r].length)]
    return symbols[:0] if token.reader == BROKEN else symbols


@njit(cache=True)
def speech_span(statuses: NDArray, tokens: NDArray, links: NDArray) -> tuple[int, int]:
    """From the start of the best token's first word to the end of its last. Talk counts."""
    index, end = tokens[0].link, statuses[0].time + 1
    first = after = NEVER
    while index != NEVER:
        if links[index].word != SILENCE:
            first, after = links[index].start, max(after, end)
        index, end = links[index].previous, links[index].start
    return first, after


@njit(cache=True)
def best_symbols(
    tokens: NDArray, links: NDArray, first_reading: NDArray, readings: NDArray
) -> list:
    return _symbols(tokens[0], links, first_reading, readings)


@njit(cache=True)
def _sum_alike(scores: NDArray, keys: NDArray) -> None:
    """The best score with each key becomes the logarithm of their summed odds."""
    order = np.argsort(keys)
    first = 0
    while first < len(order):
        best, after = order[first], first
        while after < len(order) and keys[order[after]] == keys[best]:
            best = order[after] if scores[order[after]] > scores[best] else best
            after += 1
        odds = np.float32(0)
        for index in order[first:after]:
            odds += exp_of_negative(np.float32(scores[index] - scores[best]))
        scores[best] += np.log(odds)
        first = after


@njit(cache=True)
def finish(
    statuses: NDArray,
    tokens: NDArray,
    links: NDArray,
    end_weights: NDArray,
    first_reading: NDArray,
    readings: NDArray,
    successors: NDArray,
    accepting: NDArray,
    most: int,
) -> list[tuple[float, bool, _Words, list, _Words, bool]]:
    """The best distinct strings, best first: up to `most` that the grammar accepts, and as many
    that it does not. Each has the fields of a Hypothesis, with symbols for its text."""
    status = statuses[0]
    scores, keys = np.empty(status.tokens), np.empty(status.tokens, np.int64)
    is_accepted = np.empty(status.tokens, np.bool_)
    for index in range(status.tokens):
        token = tokens[index]
        last = readings[ending(first_reading, token.reader)]
        history, grammar, reader = read(last, successors, token.history, token.grammar)
        scores[index] = token.score + end_weights[status.gap - 1, token.state] - last.cost
        keys[index] = NEVER if reader == BROKEN else np.int64(history)
        is_accepted[index] = accepting[grammar]
    if status.sums_paths:
        _sum_alike(scores, keys)
    strings = []
    counts = np.zeros(2, np.int64)
    while counts[1] < most:
        best = scores.argmax()
        if scores[best] == -np.inf:
            break
        accepted, is_broken = is_accepted[best], keys[best] == NEVER
        counts[int(accepted)] += 1
        if counts[int(accepted)] <= most:
            words, others = _words(tokens[best], links, readings, status.time + 1)
            symbols = _symbols(tokens[best], links, first_reading, readings)
            if is_broken:
                words, symbols = words[:0], symbols[:0]
            strings.append((scores[best], accepted, words, symbols, others, is_broken))
        for index in range(status.tokens):
            if keys[index] == keys[best]:
                scores[index] = -np.inf
    return strings
