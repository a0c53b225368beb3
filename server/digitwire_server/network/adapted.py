"""The word loop adapted to every D, as the flat arrays that the kernels read.

Glossary
    row      gap - 1, where gap is the number of full-rate frames since the previous scored one
    START    the row of the first frame; all of its arcs leave state 0
    arcs     those that leave state s in a row are arcs[first_arc[row, s] : first_arc[row, s + 1]]
    entries  a state's arcs that enter a word. They come last, from first_entry[row, s] on
    label    the word that an arc enters, SILENCE where it leaves a word for a pause, else SAME
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.loop import Transitions, end_weights, start_weights
from digitwire_server.network.methods import FrameRateMethod
from digitwire_server.network.spoken_numbers import TALK
from digitwire_server.network.topology import SILENCE, Topology
from digitwire_shared.frontend import MAX_STEP

START = MAX_STEP
SAME = -2
ARC = np.dtype([("weight", "f4"), ("target", "i4"), ("output", "i4"), ("label", "i4")], align=True)


class Network(NamedTuple):
    first_arc: NDArray[np.int32]  # [MAX_STEP + 1, S + 1]
    first_entry: NDArray[np.int32]  # [MAX_STEP + 1, S]
    arcs: NDArray  # of ARC; weights are logarithms, and fall within each state's entries
    scales: NDArray[np.float32]  # [MAX_STEP] acoustic scale of each row
    end_weights: NDArray[np.float32]  # [MAX_STEP, S] logarithms
    most_arcs: int  # that leave one state


@lru_cache(maxsize=64)
def adapted_network(
    topology: Topology,
    method: type[FrameRateMethod],
    scales: tuple[float, ...],
    word_penalties: tuple[float, ...],
    pause_penalty: float = 0.0,
) -> Network:
    """`scales` and `word_penalties` hold one value for each D.

    `pause_penalty` is paid for each full-rate frame of silence or talk. They have few alignments,
    so they would otherwise win in a search that follows only the best of a word's many.
    """
    steps = [method.network_step(gap) for gap in range(1, MAX_STEP + 1)]
    rows = [method.transitions(topology, step, word_penalties[step - 1]) for step in steps]
    talk = [index for index, word in enumerate(topology.words) if word == TALK]
    is_pause = np.isin(topology.word_of_state, (SILENCE, *talk))
    rows = [
        Transitions(plain * np.exp(-pause_penalty * step * is_pause), entering)
        for (plain, entering), step in zip(rows, steps, strict=True)
    ]
    start = np.zeros((topology.num_states, topology.num_states))
    start[0] = start_weights(topology, word_penalties[0])
    # The start row is made of entries alone: each opens a word or the first silence.
    rows.append(Transitions(np.zeros_like(start), start))

    first_arc = np.empty((len(rows), topology.num_states + 1), np.int32)
    arcs: list[NDArray] = []
    for index, row in enumerate(rows):
        sources, row_arcs = _arcs_of(topology, row)
        first_arc[index] = np.searchsorted(sources, np.arange(topology.num_states + 1))
        first_arc[index] += sum(map(len, arcs))
        arcs.append(row_arcs)
    ends = np.array([end_weights(topology, step) for step in steps])
    all_arcs = np.concatenate(arcs, dtype=ARC)
    entries_before = np.append(0, np.cumsum(all_arcs["label"] >= 0))[first_arc]
    return Network(
        first_arc,
        (first_arc[:, 1:] - np.diff(entries_before)).astype(np.int32),
        all_arcs,
        np.array([scales[step - 1] for step in steps], np.float32),
        np.log(np.maximum(ends, 1e-30)).astype(np.float32),
        int(np.diff(first_arc).max()),
    )


def _arcs_of(topology: Topology, transitions: Transitions) -> tuple[NDArray, NDArray]:
    matrices = np.array(transitions)
    entering, sources, targets = np.nonzero(matrices)
    words = topology.word_of_state
    leaves_word = (words[sources] != SILENCE) & (words[targets] == SILENCE)
    arcs = np.empty(len(sources), ARC)
    arcs["weight"] = np.log(matrices[entering, sources, targets])
    arcs["target"] = targets
    arcs["output"] = topology.outputs[targets]
    arcs["label"] = np.where((entering == 1) | leaves_word, words[targets], SAME)
    order = np.lexsort((-arcs["weight"], arcs["label"] >= 0, sources))
    return sources[order], arcs[order]
