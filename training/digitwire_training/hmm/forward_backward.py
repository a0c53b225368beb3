"""State posteriors on the adapted word loop, free or held to a transcript.

Glossary
    position    how many of the transcript's words a path has entered; always 0 in the free loop
    successors  [positions, W] the position after entering a word, or -1 where that is not allowed
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.network.adapted import START, adapted_network
from digitwire_server.network.methods import ConnectThenAdapt
from digitwire_server.network.topology import Topology
from digitwire_shared.frontend import MAX_STEP

_SCORE_RANGE = 40.0  # scores are floored this far under a frame's best, against underflow
_FREE_LOOP_BEAM = 1e-7


class Posteriors(NamedTuple):
    log_likelihood: float  # minus infinity if no path fits, and then the rest is zero
    states: NDArray[np.float32]  # [T, S]


class Trellis:
    def __init__(self, topology: Topology, word_penalty: float = 0.0) -> None:
        self.topology = topology
        network = adapted_network(
            topology, ConnectThenAdapt, (1.0,) * MAX_STEP, (word_penalty,) * MAX_STEP
        )
        # Each state's arcs are regrouped by the word that they enter (group 0 enters none), so
        # that a transcript passes over the other words' arcs at once.
        first_arc, arcs = network.first_arc, network.arcs
        groups = len(topology.words) + 1
        owners = np.repeat(np.arange(first_arc[:, 1:].size), np.diff(first_arc).ravel())
        keys = owners * groups + np.maximum(arcs["label"], -1) + 1
        order = np.argsort(keys, kind="stable")
        bounds = np.arange(first_arc[:, 1:].size)[:, None] * groups + np.arange(groups + 1)
        bounds = np.searchsorted(keys[order], bounds).astype(np.uint32)
        self._bounds = bounds.reshape(len(first_arc), topology.num_states, groups + 1)
        self.first_arc, self.arcs = first_arc, arcs[order]
        self.arc_counts = np.zeros(len(arcs))  # summed over full-rate calls with a transcript
        self._chances = np.exp(self.arcs["weight"].astype(np.float64))
        self._targets = self.arcs["target"].astype(np.uint32)
        self._ends = np.exp(network.end_weights.astype(np.float64))
        self._outputs_of_states = np.eye(topology.num_outputs, dtype=np.float32)[topology.outputs]

    def posteriors(
        self, scores: NDArray, step: int, words: Sequence[int] | None, repeatable: int = -1
    ) -> Posteriors:
        """`scores` [T, outputs] are scaled already. With `words` None, any string is allowed.
        The word `repeatable` stands for one or more of itself."""
        num_words = len(self.topology.words)
        successors = np.zeros((1, num_words), np.int32)
        if words is not None:
            words = [w for i, w in enumerate(words) if not (i and w == words[i - 1] == repeatable)]
            successors = np.full((len(words) + 1, num_words), -1, np.int32)
            for position, word in enumerate(words):
                successors[position, word] = position + 1
                if word == repeatable:
                    successors[position + 1, word] = position + 1
        top = scores.max(axis=1, keepdims=True)
        likelihoods = np.exp(np.maximum(scores - top, -_SCORE_RANGE), dtype=np.float32)
        log_likelihood, states = _forward_backward(
            likelihoods.take(self.topology.outputs, axis=1), self._bounds[START],
            self._bounds[step - 1], self._chances, self._targets, self._ends[step - 1], successors,
            _FREE_LOOP_BEAM if words is None else 1e-250,
            self.arc_counts[: 0 if words is None or step > 1 else None],
        )  # fmt: skip
        return Posteriors(log_likelihood + float(top.sum()), states)

    def by_output(self, states: NDArray) -> NDArray[np.float32]:
        """[T, S] to [T, outputs]."""
        return states @ self._outputs_of_states


@njit(cache=True, fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")
def _forward_backward(
    likelihoods: NDArray,
    start_bounds: NDArray,
    later_bounds: NDArray,
    chances: NDArray,
    targets: NDArray,
    ends: NDArray,
    successors: NDArray,
    beam: float,
    arc_counts: NDArray,
) -> tuple[float, NDArray]:
    (frames, size), (positions, words) = likelihoods.shape, successors.shape
    states = np.zeros((frames, size), np.float32)
    # alpha[t + 1] belongs to frame t and sums to 1; alpha[0] is the start.
    alpha = np.zeros((frames + 1, positions, size))
    alpha[0, 0, 0] = 1
    gains = np.empty(frames)
    for frame in range(frames):
        bounds = start_bounds if frame == 0 else later_bounds
        for position in range(positions):
            for state in range(size):
                mass = alpha[frame, position, state]
                if mass <= beam:
                    continue
                for group in range(1 if bounds[state, 1] == bounds[state, -1] else words + 1):
                    to = successors[position, group - 1] if group else position
                    if to >= 0:
                        for arc in range(bounds[state, group], bounds[state, group + 1]):
                            alpha[frame + 1, np.uint32(to), targets[arc]] += mass * chances[arc]
        total = 1e-300
        for position in range(positions):
            for state in range(size):
                alpha[frame + 1, position, state] *= likelihoods[frame, state]
                total += alpha[frame + 1, position, state]
        gain = gains[frame] = 1 / total
        for position in range(positions):
            for state in range(size):
                alpha[frame + 1, position, state] *= gain
    ending = (alpha[frames, -1] * ends).sum()
    if not ending > 1e-250:
        return -np.inf, states

    beta = np.zeros((positions, size))
    beta[-1] = ends / ending
    weighted = np.empty((positions, size))
    bounds, counting = later_bounds, len(arc_counts) > 0
    for frame in range(frames - 1, -1, -1):
        gain = gains[frame]
        for position in range(positions):
            for state in range(size):
                states[frame, state] += alpha[frame + 1, position, state] * beta[position, state]
            for state in range(size):
                weighted[position, state] = beta[position, state] * likelihoods[frame, state] * gain
        beta[:] = 0
        for position in range(positions if frame else 0):
            for state in range(size):
                mass = alpha[frame, position, state]
                if mass <= beam:
                    continue
                total = 0.0
                for group in range(1 if bounds[state, 1] == bounds[state, -1] else words + 1):
                    to = successors[position, group - 1] if group else position
                    if to >= 0:
                        for arc in range(bounds[state, group], bounds[state, group + 1]):
                            share = chances[arc] * weighted[np.uint32(to), targets[arc]]
                            total += share
                            if counting:
                                arc_counts[arc] += mass * share
                beta[position, state] = total
    return np.log(ending) - np.log(gains).sum(), states
