"""The word loop adapted to every D, as the flat arrays that the kernels read.

Glossary
    row      gap - 1, where gap is the number of full-rate frames since the previous scored one
    START    the row of the first frame; all of its arcs leave state 0
    stays    the arcs of state s that enter no word, from first_stay[row, s] to the next state's
    entries  its arcs that enter a word: arcs[slice(*entries[row, s])], the likeliest first. Where
             words move alike, states that are as far from their words' ends share one list
    label    the word that an arc enters, SILENCE where it leaves a word for a pause, else SAME
"""

import threading
from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.network.lexicon import TALK
from digitwire_server.network.loop import Transitions, end_weights, start_weights
from digitwire_server.network.methods import FrameRateMethod
from digitwire_server.network.topology import SILENCE, Topology
from digitwire_shared.frontend import MAX_STEP

START = MAX_STEP
SAME = -2
ARC = np.dtype([("weight", "f4"), ("target", "i4"), ("output", "i4"), ("label", "i4")], align=True)
_WHOLE_ARC = np.dtype((np.void, ARC.itemsize))  # numpy would copy records field by field


class Network:
    """A row has no arcs until it is built. Most streams keep to one D, so `arcs` has room for
    every row but touches only the pages of those in use.

    `scales` and `word_penalties` hold one value for each D. `pause_penalty` is paid for each
    full-rate frame of silence or talk. They have few alignments, so they would otherwise win in a
    search that follows only the best of a word's many.
    """

    def __init__(
        self,
        topology: Topology,
        method: type[FrameRateMethod],
        scales: tuple[float, ...],
        word_penalties: tuple[float, ...],
        pause_penalty: float = 0.0,
    ) -> None:
        self._topology, self._penalties = topology, (word_penalties, pause_penalty)
        self._steps = np.array([method.network_step(gap) for gap in range(1, MAX_STEP + 1)])
        self._unbuilt: dict[int, tuple[int, Transitions]] = {}  # by step, with its place in `arcs`
        self._missing = (1 << MAX_STEP) - 1  # a bit for each row
        self._lock = threading.Lock()
        size, room = topology.num_states, 0
        self.most_stays = 0  # that leave one state
        for step in dict.fromkeys(self._steps.tolist()):
            plain, leaving, arriving = transitions = method.transitions(topology, step)
            self._unbuilt[step] = room, transitions
            self.most_stays = max(self.most_stays, sum(band.shape[1] for band in plain))
            room += int(sum(map(np.count_nonzero, plain)))
            room += int(leaving.any(axis=1).sum() * arriving.any(axis=0).sum())

        self.first_stay = np.zeros((MAX_STEP + 1, size + 1), np.int32)
        self.entries = np.zeros((MAX_STEP + 1, size, 2), np.int32)
        self.arcs = np.zeros(room + size, ARC)  # the weights are logarithms
        self.scales = np.array(scales, np.float32)[self._steps - 1]  # acoustic, of each row
        ends = [end_weights(topology, step) for step in self._steps]
        self.end_weights = np.log(np.maximum(ends, 1e-30)).astype(np.float32)  # [MAX_STEP, S]
        self._build_start(room)

    def build_for(self, times: NDArray[np.int64], previous: int) -> None:
        """The rows that frames at `times` need. `previous` is negative if they are the first."""
        if self._missing and (rows := _rows_crossed(times, previous) & self._missing):
            self.build_rows(rows)

    def build_rows(self, rows: int) -> None:
        """`rows` has a bit for each."""
        with self._lock:
            for row, step in enumerate(self._steps.tolist()):
                if rows >> row & 1 and step in self._unbuilt:
                    self._build_step(step, *self._unbuilt[step])
                    del self._unbuilt[step]
            self._missing &= ~rows

    def arcs_from(self, row: int, state: int) -> NDArray:
        """The state's stays, and then its entries."""
        bounds = self.first_stay[row, state : state + 2], self.entries[row, state]
        return np.concatenate([self.arcs[first:end] for first, end in bounds])

    def _build_start(self, place: int) -> None:
        """Each arc opens a word or the first silence."""
        chances = start_weights(self._topology, self._penalties[0][0])
        targets = np.flatnonzero(chances)
        arcs = self._arcs_to(targets, chances[targets])
        is_entry = arcs["label"] >= 0
        self.arcs[place:][: len(arcs)] = arcs[np.lexsort((-arcs["weight"], is_entry))]
        first_entry = place + (~is_entry).sum()
        self.first_stay[START, 0], self.first_stay[START, 1:] = place, first_entry
        self.entries[START, 0] = first_entry, place + len(arcs)

    def _build_step(self, step: int, place: int, transitions: Transitions) -> None:
        sources, stays = self._stays(step, transitions)
        exits, kinds = np.unique(transitions.leaving, axis=0, return_inverse=True)
        arriving = transitions.arriving * np.exp(-self._penalties[0][step - 1])
        lists = [self._entries(chances @ arriving) for chances in exits]

        arcs = np.concatenate([stays.view(_WHOLE_ARC), *lists])
        self.arcs.view(_WHOLE_ARC)[place : place + len(arcs)] = arcs
        bounds = place + np.cumsum([len(stays), *map(len, lists)])
        rows = np.flatnonzero(self._steps == step)
        self.first_stay[rows] = place + sources.searchsorted(np.arange(self.first_stay.shape[1]))
        self.entries[rows] = bounds[kinds.reshape(-1, 1) + np.arange(2)]

    def _stays(self, step: int, transitions: Transitions) -> tuple[NDArray, NDArray]:
        """(sources, arcs) of the paths that enter no word."""
        words, chances = self._topology.word_of_state, transitions.plain.chances
        sources, columns = np.nonzero(chances)
        targets = transitions.plain.targets[sources, columns]
        talk = [index for index, word in enumerate(self._topology.words) if word == TALK]
        shares = np.exp(-self._penalties[1] * step * np.isin(words, (SILENCE, *talk)))
        arcs = self._arcs_to(targets, chances[sources, columns] * shares[targets])
        arcs["label"][words[sources] == words[targets]] = SAME
        return sources, arcs[np.lexsort((-arcs["weight"], sources))]

    def _entries(self, chances: NDArray) -> NDArray:
        targets = np.flatnonzero(chances)
        arcs = self._arcs_to(targets, chances[targets])
        return arcs.view(_WHOLE_ARC)[np.argsort(-arcs["weight"], kind="stable")]

    def _arcs_to(self, targets: NDArray, chances: NDArray) -> NDArray:
        arcs = np.empty(len(targets), ARC)
        arcs["weight"], arcs["target"] = np.log(chances), targets
        arcs["output"] = self._topology.outputs[targets]
        arcs["label"] = self._topology.word_of_state[targets]
        return arcs


network_on_demand = lru_cache(maxsize=64)(Network)


def adapted_network(
    topology: Topology,
    method: type[FrameRateMethod],
    scales: tuple[float, ...],
    word_penalties: tuple[float, ...],
    pause_penalty: float = 0.0,
) -> Network:
    """With every row built, for those who read the arrays themselves."""
    network = Network(topology, method, scales, word_penalties, pause_penalty)
    network.build_rows((1 << MAX_STEP) - 1)
    return network


@njit(cache=True)
def _rows_crossed(times: NDArray, previous: int) -> int:
    """A gap over MAX_STEP is crossed in steps of that length, and then one for what is left."""
    rows = 0
    for index in range(len(times)):
        if previous >= 0:
            gap = times[index] - previous
            rows |= 1 << (gap - 1) % MAX_STEP | (gap > MAX_STEP) << MAX_STEP - 1
        previous = times[index]
    return rows
