"""The word loop: silence, words and short pauses connected, with the null states removed.

Nothing here is [S, S]. A word's states lead only a few states on, or to silence, and every path
from one word to the next passes through one null state.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.topology import SILENCE_STATES, Topology

_SILENCE_CHANCE = 0.3  # of a full silence, rather than the next word, after a word or its pause
_WORD_FIRST_CHANCE = 0.3  # that the audio starts with a word
_CUT_WORD_COST = 0.3  # for each state of a word that the audio's start or end cuts off
_QUIET = SILENCE_STATES + 1  # the last states: those of silence, and the short pause


class Band(NamedTuple):
    """An [S, S] matrix of the paths that enter no word."""

    ahead: NDArray[np.float64]  # [S, B] to the state 0 ... B - 1 further on in the same word
    quiet: NDArray[np.float64]  # [S, _QUIET] to the last states

    @property
    def chances(self) -> NDArray[np.float64]:
        return np.hstack(self)

    @property
    def targets(self) -> NDArray[np.intp]:
        """The column of each of `chances`. Where the chance is 0 it means nothing."""
        size, width = self.ahead.shape
        ahead = np.minimum(np.arange(size)[:, None] + np.arange(width), size - 1)
        return np.hstack((ahead, np.tile(np.arange(size - _QUIET, size), (size, 1))))

    def before(self, columns: NDArray) -> NDArray[np.float64]:
        """self @ columns, which is [S, any]."""
        result = self.quiet @ columns[-_QUIET:]
        for distance, chances in enumerate(self.ahead.T):
            end = len(columns) - distance
            result[:end] += chances[:end, None] * columns[distance:]
        return result

    def after(self, row: NDArray) -> NDArray:
        """row @ self."""
        return np.bincount(self.targets.ravel(), (row[:, None] * self.chances).ravel())

    def then(self, other: "Band") -> "Band":
        """self @ other."""
        size, width = other.ahead.shape
        ahead = np.zeros((size, self.ahead.shape[1] + width - 1))
        for distance, chances in enumerate(self.ahead.T):
            end = size - distance
            ahead[:end, distance : distance + width] += chances[:end, None] * other.ahead[distance:]
        return Band(ahead[:, :size], self.before(other.quiet))


class Transitions(NamedTuple):
    """Probabilities, split by whether the path enters a word: `plain`, and `leaving @ arriving`.

    The entered word is the destination's, so these two matrices keep paths with different labels
    apart: in "one one", both hold an arc between the same two states.
    """

    plain: Band
    leaving: NDArray[np.float64]  # [S, K] to the null state before the words, in each of K steps
    arriving: NDArray[np.float64]  # [K, S] from there, in the steps that are left

    def power(self, exponent: int) -> "Transitions":
        """Of a single step."""
        plain, leaving, arriving = self.plain, [self.leaving], [self.arriving[0]]
        for _ in range(exponent - 1):
            plain = self.plain.then(plain)
            leaving.append(self.plain.before(leaving[-1]))
            arriving.append(self.plain.after(arriving[-1]))
        return Transitions(plain, np.hstack(leaving), np.array(arriving[::-1]))


def connect(hmms: Sequence[NDArray]) -> Transitions:
    """Connect `Topology.hmms()`."""
    *words, silence, pause = hmms
    bounds = np.cumsum([0, *(len(word) - 2 for word in words)])
    size = bounds[-1] + _QUIET
    ahead = np.zeros((size, max(map(len, words))))
    to_pause, into_words = np.zeros((2, size))
    for first, end, word in zip(bounds, bounds[1:], words, strict=False):
        sources, targets = np.nonzero(word[1:-1, 1:-1])
        ahead[first + sources, targets - sources] = word[sources + 1, targets + 1]
        into_words[first:end], to_pause[first:end] = word[0, 1:-1], word[1:-1, -1]

    # From each state, the chance to arrive at the null state before each kind of model.
    past_pause = pause[0, -1] * to_pause
    past_pause[-1] = pause[1, -1]
    to_silence = _SILENCE_CHANCE * past_pause
    to_words = past_pause - to_silence + silence[0, -1] * to_silence
    to_words[-_QUIET:-1] = silence[1:-1, -1]

    quiet = np.column_stack((np.outer(to_silence, silence[0, 1:-1]), to_pause * pause[0, 1]))
    quiet[-_QUIET:-1, :-1], quiet[-1, -1] = silence[1:-1, 1:-1], pause[1, 1]
    width = np.flatnonzero(ahead.any(axis=0)).max(initial=0) + 1
    plain = Band(ahead[:, :width].copy(), quiet)
    return Transitions(plain, to_words[:, None], into_words[None] / len(words))


@lru_cache(maxsize=16)
def full_rate_loop(topology: Topology) -> Transitions:
    return connect(topology.hmms())


def start_weights(topology: Topology, word_penalty: float = 0.0) -> NDArray[np.float64]:
    """[S] for the first frame, which is sent at every D. The audio may start inside a word."""
    depths = [
        _CUT_WORD_COST ** np.arange(n) * (np.arange(n) < n // 3) for n in topology.word_lengths
    ]
    in_words = np.concatenate([depth / depth.sum() for depth in depths])
    in_words = in_words * _WORD_FIRST_CHANCE / len(topology.words)
    in_silence = (1 - _WORD_FIRST_CHANCE) * np.array([0.8, 0.1, 0.1, 0])
    return np.append(in_words * np.exp(-word_penalty), in_silence)


def end_weights(topology: Topology, step: int) -> NDArray[np.float64]:
    """[S] for the last frame sent, which is followed by 0 to step - 1 that were not."""
    states_left = np.concatenate([np.arange(length)[::-1] for length in topology.word_lengths])
    weights = np.ones((topology.num_states, 1))
    weights[: topology.first_silence, 0] = _CUT_WORD_COST**states_left
    total = weights.copy()
    for _ in range(step - 1):
        weights = full_rate_loop(topology).plain.before(weights)
        total += weights
    return total[:, 0] / step
