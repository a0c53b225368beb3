"""Parallel streams and F-ratio feature selection (Abdulla and Kasabov)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_softmax

from digitwire_server.acoustic.streams import StreamsModel
from digitwire_server.model import Model
from digitwire_shared.frontend import NUM_FEATURES
from digitwire_training.whole_words.job import Job
from digitwire_training.whole_words.papers.labelled import (
    fit_mixtures,
    full_rate_frames,
    mixture_sizes,
)
from digitwire_training.whole_words.trainers.gaussian import tuning_at

_COLUMNS = np.flatnonzero(np.arange(3 * NUM_FEATURES) % NUM_FEATURES)  # the paper's 39: no c0
_GAUSSIANS = 5
_WEIGHT_FRAMES = 15_000


def f_ratios(features: NDArray, classes: NDArray) -> NDArray:
    """For each feature, the variance of the classes' means over their mean variance."""
    groups = [features[classes == one] for one in np.unique(classes)]
    between = np.var([group.mean(axis=0) for group in groups], axis=0)
    return between / np.mean([group.var(axis=0) for group in groups], axis=0)


def merging_weights(scores: NDArray, outputs: NDArray) -> NDArray:
    """The weights of `scores` [streams, T, outputs] that best tell each frame's output."""
    log_priors = np.log(np.bincount(outputs, minlength=scores.shape[2]) + 1, dtype=np.float32)
    right = scores[:, np.arange(len(outputs)), outputs].mean(axis=1, dtype=float)

    def loss(weights: NDArray) -> tuple[float, NDArray]:
        logs = log_softmax(np.tensordot(weights.astype("f4"), scores, 1) + log_priors, axis=1)
        expected = np.tensordot(scores, np.exp(logs), 2) / len(outputs)
        return -logs[np.arange(len(outputs)), outputs].mean(dtype=float), expected - right

    start = np.full(len(scores), 0.5)
    return minimize(loss, start, jac=True, bounds=[(0.01, 10)] * len(scores), tol=1e-5).x


def streams_model(
    features: NDArray, outputs: NDArray, sizes: NDArray, streams: Sequence[NDArray], prior: NDArray
) -> StreamsModel:
    """The streams get equal weights. Each of `streams` lists columns of `features`."""
    arrays = {"prior": prior, "stream_weights": np.ones(len(streams), np.float32)}
    for k, columns in enumerate(streams):
        parts = fit_mixtures(features[:, columns], outputs, sizes).arrays() | {"columns": columns}
        arrays |= {f"{k}.{name}": array for name, array in parts.items()}
    return StreamsModel(arrays)


def train_streams(
    job: Job, hours: float, features: int = 28, parallel: bool = True, trained_weights: bool = True
) -> Model:
    frames = full_rate_frames(job, hours)
    topology, outputs = frames.topology, frames.outputs
    in_words = frames.states < topology.first_silence
    ratios = f_ratios(frames.features[in_words][:, _COLUMNS], outputs[in_words])
    columns = np.sort(_COLUMNS[np.argsort(-ratios)[:features]])
    orders = columns // NUM_FEATURES * parallel
    streams = [columns[orders == order] for order in np.unique(orders)]
    sizes = mixture_sizes(topology, _GAUSSIANS)
    acoustic = streams_model(frames.features, outputs, sizes, streams, job.prior)
    if trained_weights:
        rows = job.rng("stream weights").permutation(len(outputs))[:_WEIGHT_FRAMES]
        weights = merging_weights(acoustic.stream_scores(frames.features[rows]), outputs[rows])
        acoustic = StreamsModel(acoustic.arrays | {"stream_weights": weights / weights.mean()})
    return Model("streams", job.codec, topology, acoustic, tuning_at(0.15))
