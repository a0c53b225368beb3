"""From the surviving tokens back to their words."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.network.topology import SILENCE
from digitwire_server.search.records import NEVER


@njit(cache=True)
def trace(token: np.record, links: NDArray, end: int) -> list[tuple[int, int, int, float]]:
    """The token's words as (word, start, end, fit for each frame), in order."""
    words = []
    index, fit = token.link, token.fit
    while index != NEVER:
        link = links[index]
        if link.word != SILENCE:
            words.append((link.word, link.start, end, fit / max(1, end - link.start)))
        index, fit, end = link.previous, link.previous_fit, link.start
    words.reverse()
    return words


@njit(cache=True)
def best_words(statuses: NDArray, tokens: NDArray, links: NDArray) -> list[int]:
    return [word[0] for word in trace(tokens[0], links, statuses[0].time + 1)]


@njit(cache=True)
def finish(
    statuses: NDArray,
    tokens: NDArray,
    links: NDArray,
    end_weights: NDArray,
    accepting: NDArray,
    most: int,
) -> list[tuple[float, bool, list[tuple[int, int, int, float]]]]:
    """(score, accepted, words) of the best distinct strings, best first: up to `most` that the
    grammar accepts, and as many that it does not."""
    status = statuses[0]
    scores = np.empty(status.tokens)
    for index in range(status.tokens):
        scores[index] = tokens[index].score + end_weights[status.gap - 1, tokens[index].state]
    strings = []
    counts = np.zeros(2, np.int64)
    while counts[1] < most:
        best = scores.argmax()
        if scores[best] == -np.inf:
            break
        token = tokens[best]
        accepted = accepting[token.grammar]
        counts[int(accepted)] += 1
        if counts[int(accepted)] <= most:
            strings.append((scores[best], accepted, trace(token, links, status.time + 1)))
        for index in range(status.tokens):
            if tokens[index].history == token.history:
                scores[index] = -np.inf
    return strings
