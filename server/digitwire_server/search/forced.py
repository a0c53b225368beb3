"""The first pass's score of given words, however far outside the search's beam they lie."""

from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

import digitwire_server.kernel_cache  # noqa: F401
from digitwire_server.network.topology import Topology
from digitwire_server.tuning import Tuning
from digitwire_shared.frontend import MAX_STEP

_PAUSE = np.array([[0.9, 0.1, 0.0]])  # the chances to stay, advance and skip
_NO_PAUSE = 0.6  # between two words
_LEAST = 1e-280  # Smaller numbers would be slow to multiply.


def forced_scores(
    topology: Topology,
    tuning: Tuning,
    times: NDArray,
    scores: NDArray,
    strings: Sequence[Sequence[int]],
) -> list[float]:
    """The log odds of each string of words, summed over its alignments, up to a common constant."""
    gaps = np.diff(times, prepend=times[0] - 1)
    steps = np.minimum(gaps, MAX_STEP) - 1
    scales = np.array(tuning.scales, np.float32)[steps, None]
    odds = np.exp(scales * (scores - scores.max(axis=1, keepdims=True)))
    penalty, silence = tuning.word_penalties[steps[-1]], topology.outputs[-1:]
    edges = np.cumsum((0, *topology.word_lengths)).tolist()
    found = []
    for words in strings:
        moves, outputs = [_PAUSE], [silence]
        for word in words:
            own = topology.moves[word, : edges[word + 1] - edges[word]].copy()
            leaves = 1 - own[-1, 0]
            own[-1, 1:] = leaves * (1 - _NO_PAUSE), leaves * _NO_PAUSE
            moves += own, _PAUSE
            outputs += topology.outputs[edges[word] : edges[word + 1]], silence
        chain = np.ascontiguousarray(np.concatenate(moves).T)
        found.append(_forward(chain, np.concatenate(outputs), gaps, odds) + penalty * len(words))
    return found


@njit(cache=True, nogil=True, error_model="numpy")
def _forward(moves: NDArray, outputs: NDArray, gaps: NDArray, odds: NDArray) -> float:
    """`moves` is [3, states]. A gap is crossed in full-rate steps, which adapts the chain to D."""
    states = len(outputs)
    here, there = np.zeros(states + 2), np.zeros(states + 2)  # The first two stay empty.
    chances = np.zeros((3, states + 2))
    for kind in range(3):
        for state in range(states):
            chances[kind, state + 2] = moves[kind, state]
    stay, advance, skip = chances[0], chances[1], chances[2]
    here[2], log_total = 1.0, 0.0
    for frame in range(len(gaps)):
        for _ in range(gaps[frame]):
            for s in range(2, states + 2):
                there[s] = (
                    here[s] * stay[s] + here[s - 1] * advance[s - 1] + here[s - 2] * skip[s - 2]
                )
            here, there = there, here
        total = _LEAST
        for state in range(states):
            here[state + 2] *= odds[frame, outputs[state]]
            total += here[state + 2]
        log_total += np.log(total)
        for s in range(2, states + 2):
            here[s] = here[s] / total if here[s] > _LEAST * total else 0.0
    # The audio may end in the last word's last states, as well as in the pause after it.
    return log_total + np.log(here[-1] + here[-2] + here[-3] + here[-4] + _LEAST)
