"""Whole-word models from transcripts alone: flat start, re-estimation and mixture splitting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.adapted import SAME
from digitwire_server.network.topology import SILENCE_STATES, Topology
from digitwire_shared.errors import InputError
from digitwire_training.whole_words.hmm.forward_backward import Trellis
from digitwire_training.whole_words.hmm.gaussians import Gaussians, Statistics, Visits

ALIGNMENT_SCALE = 0.3  # frames are far from independent, so unscaled scores are overconfident
_VARIANCE_FLOOR = 0.02  # of the variance over all frames
_MIN_MOVE = 0.02
_MIXTURE_ITERATIONS = 4  # on each alignment: freshly split Gaussians part only slowly


class Example(NamedTuple):
    features: NDArray[np.float32]  # [T, F]
    words: tuple[int, ...]


class Alignment(NamedTuple):
    examples: list[tuple[NDArray, Visits]]  # features, and the outputs that they fall to
    topology: Topology  # with the transitions counted on the way
    log_likelihood: float  # the mean for one frame


@dataclass(frozen=True)
class Hmm:
    topology: Topology
    gaussians: Gaussians
    variance_floor: NDArray  # [F]

    def arrays(self) -> dict[str, NDArray]:
        transitions = {"moves": self.topology.moves, "stays": self.topology.silence_stays}
        return vars(self.gaussians) | transitions | {"variance_floor": self.variance_floor}

    @classmethod
    def from_arrays(cls, words: tuple[str, ...], arrays: dict[str, NDArray]) -> "Hmm":
        untrained = Topology.untrained(words, arrays["moves"].shape[1])
        return cls(
            replace(untrained, moves=arrays["moves"], silence_stays=arrays["stays"]),
            Gaussians(arrays["means"], arrays["variances"], arrays["weights"], arrays["owners"]),
            arrays["variance_floor"],
        )


def flat_start(topology: Topology, examples: Sequence[Example], speech: Sequence[NDArray]) -> Hmm:
    """Share each example's `speech` frames (a mask) evenly among its words' states."""
    everything = np.concatenate([example.features for example in examples], dtype=np.float64)
    count, length = topology.num_outputs, topology.states_per_word
    variance = everything.var(axis=0) + 1e-4
    flat = Gaussians(
        np.tile(everything.mean(axis=0), (count, 1)),
        np.tile(variance, (count, 1)),
        np.ones(count),
        np.arange(count),
    )
    statistics = Statistics(flat)
    for (features, words), mask in zip(examples, speech, strict=True):
        occupancy = np.zeros((len(features), count), np.float32)
        occupancy[~mask, -SILENCE_STATES:] = 1
        if words:
            states = (np.array(words)[:, None] * length + np.arange(length)).ravel()
            frames = np.flatnonzero(mask)
            occupancy[frames, states[np.arange(len(frames)) * len(states) // len(frames)]] = 1
        statistics.add(features, occupancy)
    floor = _VARIANCE_FLOOR * variance
    return Hmm(topology, statistics.most_likely(floor), floor)


def split(hmm: Hmm, word_gaussians: int, silence_gaussians: int) -> Hmm:
    sizes = np.full(hmm.topology.num_outputs, word_gaussians)
    sizes[-SILENCE_STATES:] = silence_gaussians
    return replace(hmm, gaussians=hmm.gaussians.split(sizes))


def align(hmm: Hmm, examples: Sequence[Example]) -> Alignment:
    """Aligns full-rate examples, and leaves out those that no path fits."""
    trellis, mixtures = Trellis(hmm.topology), hmm.gaussians.mixtures()
    aligned = []
    total, frames = 0.0, 0
    for features, words in examples:
        posteriors = trellis.posteriors(ALIGNMENT_SCALE * mixtures.score(features), 1, words)
        if np.isfinite(posteriors.log_likelihood):
            aligned.append((features, Visits.of(trellis.by_output(posteriors.states), 0.05)))
            total += posteriors.log_likelihood / ALIGNMENT_SCALE
            frames += len(features)
    if not frames:
        raise InputError("no recording is long enough for the words of its transcript")
    return Alignment(aligned, _counted_transitions(trellis), total / frames)


def reestimate(hmm: Hmm, examples: Sequence[Example]) -> tuple[Hmm, float]:
    """One pass over full-rate examples. Also returns the log-likelihood of a frame before it."""
    aligned, topology, log_likelihood = align(hmm, examples)
    gaussians = hmm.gaussians
    for _ in range(_MIXTURE_ITERATIONS if len(gaussians.owners) > topology.num_outputs else 1):
        statistics = Statistics(gaussians)
        for features, visits in aligned:
            statistics.add(features, visits)
        gaussians = statistics.most_likely(hmm.variance_floor)
    return replace(hmm, topology=topology, gaussians=gaussians), log_likelihood


def _counted_transitions(trellis: Trellis) -> Topology:
    topology = trellis.topology
    first_arc, lengths = trellis.first_arc[0], np.array(topology.word_lengths)
    sources = np.repeat(np.arange(topology.num_states), np.diff(first_arc))
    arcs, counts = trellis.arcs[: len(sources)], trellis.arc_counts[: len(sources)]
    # Leaving a word is a move to the state after its last.
    after_word = lengths.cumsum()[topology.word_of_state[sources]]
    distances = np.where(arcs["label"] == SAME, arcs["target"], after_word) - sources
    in_word = sources < topology.first_silence
    counted = np.full((topology.first_silence, 3), 1e-3)
    np.add.at(counted, (sources[in_word], distances[in_word]), counts[in_word])
    moves = topology.moves.copy()
    moves[np.arange(topology.states_per_word) < lengths[:, None]] = np.maximum(
        counted / counted.sum(axis=1, keepdims=True), _MIN_MOVE
    )
    moves *= topology.moves > 0
    stays = np.bincount(sources, counts * (arcs["target"] == sources))[topology.first_silence :]
    visits = np.bincount(sources, counts)[topology.first_silence :]
    return replace(
        topology,
        moves=moves / moves.sum(axis=2, keepdims=True),
        silence_stays=np.clip((stays + 8) / (visits + 10), 0.5, 0.98),
    )
