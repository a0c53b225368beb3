"""The word loop: silence, words and short pauses connected, with the null states removed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from digitwire_server.network.topology import Topology

_SILENCE_CHANCE = 0.3  # of a full silence, rather than the next word, after a word or its pause
_WORD_FIRST_CHANCE = 0.3  # that the audio starts with a word
_CUT_WORD_COST = 0.3  # for each state of a word that the audio's start or end cuts off


class Transitions(NamedTuple):
    """[S, S] probabilities, split by whether the path enters a word.

    The entered word is the destination's, so these two matrices keep paths with different labels
    apart: in "one one", both hold an arc between the same two states.
    """

    plain: NDArray[np.float64]
    entering: NDArray[np.float64]

    def power(self, exponent: int) -> "Transitions":
        plain, entering = self
        stay, enter = csr_array(plain), csr_array(entering)
        for _ in range(exponent - 1):
            plain, entering = stay @ plain, stay @ entering + enter @ plain
        return Transitions(plain, entering)


def connect(hmms: Sequence[NDArray], word_penalty: float = 0.0) -> Transitions:
    """Connect `Topology.hmms()`. `word_penalty` is taken from the log of each word entry."""
    bounds = np.cumsum([0, *(len(hmm) - 2 for hmm in hmms)])
    size = bounds[-1]
    inner = np.zeros((size, size))
    entries = np.zeros((len(hmms), size))
    exits = np.zeros((len(hmms), size))
    for index, hmm in enumerate(hmms):
        states = slice(bounds[index], bounds[index + 1])
        inner[states, states] = hmm[1:-1, 1:-1]
        entries[index, states] = hmm[0, 1:-1]
        exits[index, states] = hmm[1:-1, -1]
    silence_skip, pause_skip = hmms[-2][0, -1], hmms[-1][0, -1]

    # From each state, the chance to arrive at the null state before each kind of model.
    to_pause = exits[:-2].sum(axis=0)
    past_pause = exits[-1] + pause_skip * to_pause
    to_silence = _SILENCE_CHANCE * past_pause
    to_words = past_pause - to_silence + exits[-2] + silence_skip * to_silence
    return Transitions(
        inner + np.outer(to_pause, entries[-1]) + np.outer(to_silence, entries[-2]),
        np.outer(to_words, entries[:-2].mean(axis=0)) * np.exp(-word_penalty),
    )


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
    weights = np.ones(topology.num_states)
    weights[: topology.first_silence] = _CUT_WORD_COST**states_left
    plain = connect(topology.hmms()).plain
    total = weights.copy()
    for _ in range(step - 1):
        weights = plain @ weights
        total += weights
    return total / step
