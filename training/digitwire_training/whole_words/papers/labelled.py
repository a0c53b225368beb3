"""Scenes whose frames a maximum-likelihood GMM has labelled, the same for every method."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.features import delta_recipe
from digitwire_server.network.topology import Topology
from digitwire_training.whole_words.hmm.baum_welch import ALIGNMENT_SCALE
from digitwire_training.whole_words.hmm.forward_backward import Trellis
from digitwire_training.whole_words.hmm.gaussians import Gaussians, Statistics, Visits
from digitwire_training.whole_words.job import Job
from digitwire_training.whole_words.scenes.supply import Scene
from digitwire_training.whole_words.trainers.gaussian import train_hmm

_STATES_PER_PSEUDO_PHONEME = 4
_EM_ITERATIONS = 6  # for each size of mixture


@dataclass(frozen=True)
class LabelledFrames:
    topology: Topology
    statics: NDArray  # [T, 14] as the device computes them
    features: NDArray  # [T, 42] as the server rebuilds them
    states: NDArray  # [T]
    lengths: list[int]  # of the scenes

    @property
    def outputs(self) -> NDArray:
        return self.topology.outputs[self.states]

    @property
    def pseudo_phonemes(self) -> NDArray:
        """Four states of a word make one; each state of silence and the short pause is its own."""
        in_words = self.topology.first_silence
        past_words = self.states - in_words + in_words // _STATES_PER_PSEUDO_PHONEME
        return np.where(
            self.states < in_words, self.states // _STATES_PER_PSEUDO_PHONEME, past_words
        )


@lru_cache(maxsize=1)
def full_rate_frames(job: Job, hours: float) -> LabelledFrames:
    return label_scenes(job, hours, job.draw_scenes("gmm", hours), 1)


def label_scenes(job: Job, hours: float, scenes: Iterable[Scene], step: int) -> LabelledFrames:
    """Labels the frames with a GMM that is trained on `hours` of scenes."""
    hmm = train_hmm(job, hours)
    trellis, mixtures = Trellis(hmm.topology), hmm.gaussians.mixtures()
    recipe, rows = delta_recipe(job.prior), []
    for scene in scenes:
        features = job.model_inputs(scene.features, step, recipe)
        scores = ALIGNMENT_SCALE * step * mixtures.score(features)
        posteriors = trellis.posteriors(scores, step, scene.words)
        if np.isfinite(posteriors.log_likelihood):
            rows.append((scene.features, features, posteriors.states.argmax(axis=1)))
    statics, features, states = map(np.concatenate, zip(*rows, strict=True))
    return LabelledFrames(hmm.topology, statics, features, states, [len(row[0]) for row in rows])


def fit_mixtures(features: NDArray, outputs: NDArray, sizes: NDArray) -> Gaussians:
    """sizes[output] Gaussians for the frames of each output, grown by splitting."""
    features, count = np.ascontiguousarray(features), len(sizes)
    visits = Visits(np.arange(len(outputs)), outputs.astype(np.intp), np.ones(len(outputs), "f4"))
    mean, variance = features.mean(axis=0, dtype=float), features.var(axis=0, dtype=float) + 1e-4
    gaussians = Gaussians(
        np.tile(mean, (count, 1)), np.tile(variance, (count, 1)), np.ones(count), np.arange(count)
    )
    for power in range(int(sizes.max() - 1).bit_length() + 1):
        gaussians = gaussians.split(np.minimum(sizes, 2**power))
        for _ in range(_EM_ITERATIONS if power else 1):
            statistics = Statistics(gaussians)
            statistics.add(features, visits)
            gaussians = statistics.most_likely(0.02 * variance)
    return gaussians


def mixture_sizes(topology: Topology, each: int) -> NDArray:
    """Each output's count of Gaussians. Silence gets twice as many as a word's state."""
    sizes = np.full(topology.num_outputs, each)
    sizes[topology.outputs[topology.first_silence :]] = 2 * each
    return sizes


def mixing_weights(likelihoods: NDArray, iterations: int = 8) -> NDArray:
    """The most likely weights of fixed components, by EM. `likelihoods` is [T, components]."""
    weights = np.full(likelihoods.shape[1], 1 / likelihoods.shape[1])
    for _ in range(iterations):
        weights = weights * (1 / (likelihoods @ weights + 1e-300) @ likelihoods) + 1e-6
        weights /= weights.sum()
    return weights
