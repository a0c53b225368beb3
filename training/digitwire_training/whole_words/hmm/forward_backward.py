"""State posteriors on the word loop, free or held to a transcript.

At a reduced rate the full-rate arcs are followed D times between two frames. That equals the
adapted network, whose sums have far more arcs.

Glossary
    position    how many of the transcript's words a path has entered; always 0 in the free loop
    successors  [positions, W] the position after entering a word, or -1 where that is not allowed
    node        a (position, state) pair that a path can reach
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
_NEGLIGIBLE = 1e-200
_SHUFFLE = 1_000_000_007  # a prime, so that its multiples are a permutation


class Posteriors(NamedTuple):
    log_likelihood: float  # minus infinity if no path fits, and then the rest is zero
    states: NDArray[np.float32]  # [T, S]


class _Graph(NamedTuple):
    states: NDArray[np.uint32]  # [nodes]
    starts: NDArray[np.float64]  # [nodes]
    may_end: NDArray[np.bool_]  # [nodes]
    links: NDArray[np.uint32]  # [links, 3] source node, target node, full-rate arc
    chances: NDArray[np.float64]  # [links]


class Trellis:
    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        network = adapted_network(topology, ConnectThenAdapt, (1.0,) * MAX_STEP, (0.0,) * MAX_STEP)
        # Each state gets arcs of its own, because training counts how often each is taken.
        size = topology.num_states
        lists = [network.arcs_from(row, state) for row, state in np.ndindex(START + 1, size)]
        bounds = np.cumsum([0, *map(len, lists)], dtype=np.int32)
        self.first_arc = bounds[size * np.arange(START + 1)[:, None] + np.arange(size + 1)]
        self.arcs = np.concatenate(lists)
        # Summed over the full-rate calls that have a transcript.
        self.arc_counts = np.zeros(self.first_arc[0, -1])
        self._ends = np.exp(network.end_weights.astype(np.float64))
        self._outputs_of_states = np.eye(topology.num_outputs, dtype=np.float32)[topology.outputs]
        self._free_loop = self._graph(np.zeros((1, len(topology.words)), np.int32))

    def posteriors(
        self, scores: NDArray, step: int, words: Sequence[int] | None, repeatable: int = -1
    ) -> Posteriors:
        """`scores` [T, outputs] are scaled already. With `words` None, any string is allowed.
        The word `repeatable` stands for one or more of itself."""
        graph = self._free_loop if words is None else self._transcript(words, repeatable)
        top = scores.max(axis=1, keepdims=True)
        likelihoods = np.exp(np.maximum(scores - top, -_SCORE_RANGE), dtype=np.float32)
        states = np.zeros((len(scores), self.topology.num_states), np.float32)
        log_likelihood = _forward_backward(
            likelihoods.take(self.topology.outputs[graph.states], axis=1), step,
            graph.states, graph.starts, self._ends[step - 1, graph.states] * graph.may_end,
            graph.links, graph.chances, states,
            self.arc_counts[: 0 if words is None or step > 1 else None],
        )  # fmt: skip
        return Posteriors(log_likelihood + float(top.sum()), states)

    def by_output(self, states: NDArray) -> NDArray[np.float32]:
        """Sums the states' posteriors [T, S] into [T, outputs]."""
        return states @ self._outputs_of_states

    def _transcript(self, words: Sequence[int], repeatable: int) -> _Graph:
        words = [w for i, w in enumerate(words) if not (i and w == words[i - 1] == repeatable)]
        successors = np.full((len(words) + 1, len(self.topology.words)), -1, np.int32)
        for position, word in enumerate(words):
            successors[position, word] = position + 1
            if word == repeatable:
                successors[position + 1, word] = position + 1
        return self._graph(successors)

    def _graph(self, successors: NDArray) -> _Graph:
        return _Graph(*_expand(self.first_arc, self.arcs, successors))


@njit(cache=True)
def _expand(
    first_arc: NDArray, arcs: NDArray, successors: NDArray
) -> tuple[NDArray, NDArray, NDArray, NDArray, NDArray]:
    """The fields of _Graph, found breadth first from the start."""
    positions, size = len(successors), first_arc.shape[1] - 1
    node_of = np.full((positions, size), -1, np.int32)
    nodes = np.empty((positions * size, 2), np.uint32)
    starts = np.zeros(len(nodes))
    links = np.empty((positions * first_arc[0, -1], 3), np.uint32)
    chances = np.empty(len(links))
    node, count, linked = -1, 0, 0  # node -1 is the start
    while node < count:
        position, state = (0, 0) if node < 0 else (int(nodes[node, 0]), int(nodes[node, 1]))
        row = START if node < 0 else 0
        for index in range(first_arc[row, state], first_arc[row, state + 1]):
            arc = arcs[index]
            to = position if arc.label < 0 else successors[position, arc.label]
            if to < 0:
                continue
            if node_of[to, arc.target] < 0:
                node_of[to, arc.target] = count
                nodes[count, 0], nodes[count, 1] = to, arc.target
                count += 1
            if node < 0:
                starts[node_of[to, arc.target]] += np.exp(arc.weight)
            else:
                links[linked, 0], links[linked, 1] = node, node_of[to, arc.target]
                links[linked, 2], chances[linked] = index, np.exp(arc.weight)
                linked += 1
        node += 1
    # Spread out the links of one node, so that no sum has to wait for the one before it.
    order = np.arange(linked) * _SHUFFLE % linked
    may_end = nodes[:count, 0] == positions - 1
    return nodes[:count, 1].copy(), starts[:count], may_end, links[order], chances[order]


@njit(cache=True, fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")
def _forward_backward(
    likelihoods: NDArray,
    step: int,
    state_of_node: NDArray,
    starts: NDArray,
    ends: NDArray,
    links: NDArray,
    chances: NDArray,
    states: NDArray,
    arc_counts: NDArray,
) -> float:
    frames, size = likelihoods.shape
    alpha = np.empty((frames, size))  # Each frame's row sums to 1.
    gains = np.empty(frames)
    mass, spare = starts.copy(), np.empty(size)
    for frame in range(frames):
        for _ in range(step if frame else 0):
            _follow(mass, spare, links, chances, 0, 1)
            mass, spare = spare, mass
        total = 1e-300
        for node in range(size):
            mass[node] *= likelihoods[frame, node]
            total += mass[node]
        gain = gains[frame] = 1 / total
        for node in range(size):
            scaled = mass[node] * gain
            alpha[frame, node] = mass[node] = scaled if scaled > _NEGLIGIBLE else 0
    ending = (mass * ends).sum()
    if not frames or not ending > _NEGLIGIBLE:
        return -np.inf

    beta = ends / ending
    for frame in range(frames - 1, -1, -1):
        for node in range(size):
            share = alpha[frame, node] * beta[node]
            states[frame, state_of_node[node]] += share if share > 1e-20 else 0
            beta[node] *= likelihoods[frame, node] * gains[frame] if share > 1e-20 else 0
        if frame and len(arc_counts):
            for link in range(len(links)):
                source, target, arc = links[link, 0], links[link, 1], links[link, 2]
                arc_counts[arc] += alpha[frame - 1, source] * chances[link] * beta[target]
        for _ in range(step):
            _follow(beta, spare, links, chances, 1, 0)
            beta, spare = spare, beta
    return np.log(ending) - np.log(gains).sum()


@njit(cache=True, fastmath={"contract"}, inline="always")
def _follow(
    before: NDArray, after: NDArray, links: NDArray, chances: NDArray, source: int, target: int
) -> None:
    after[:] = 0
    for link in range(len(links)):
        after[links[link, target]] += before[links[link, source]] * chances[link]
