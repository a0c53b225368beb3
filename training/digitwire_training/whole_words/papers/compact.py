"""Compact models within a budget of parameters (Levy, Linares and Bonastre).

G, S and N are as in digitwire_server.acoustic.compact.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from digitwire_server.acoustic.compact import (
    RELEVANCE,
    STATICS,
    CompactModel,
    TransformedCompactModel,
)
from digitwire_server.acoustic.gmm import expand, gaussian_terms
from digitwire_server.model import Model
from digitwire_server.network.topology import Topology
from digitwire_shared.errors import InputError
from digitwire_training.whole_words.hmm.gaussians import Gaussians
from digitwire_training.whole_words.job import Job
from digitwire_training.whole_words.papers.labelled import (
    fit_mixtures,
    full_rate_frames,
    mixing_weights,
    mixture_sizes,
)
from digitwire_training.whole_words.papers.streams import streams_model
from digitwire_training.whole_words.trainers.gaussian import tuning_at

WIDTH = STATICS.stop - STATICS.start
_SOURCE_GAUSSIANS = 8  # for each output, before merging
_WEIGHT_SHARE = 0.42  # of the budget that is left, for the outputs' weights and indices
_FD_FRAMES = 40_000
_FD_ITERATIONS = 3
TUNING = tuning_at(0.35)


def count_parameters(model: Model) -> int:
    """Every number of the acoustic model and its transitions, indices included."""
    acoustic = sum(array.size for array in model.acoustic.arrays.values())
    return acoustic + model.topology.moves.size + model.topology.silence_stays.size


def train_ordinary(job: Job, hours: float, parameters: int) -> Model:
    """The baseline: each output has its own Gaussians, on the same features and budget."""
    topology, features, outputs = _frames(job, hours)
    count = (_free_budget(job, topology, parameters) - WIDTH - 1) // (2 * WIDTH + 2)
    if count < topology.num_outputs:
        raise InputError(f"{parameters} parameters are too few for these words")
    sizes = np.full(topology.num_outputs, count // topology.num_outputs)
    busiest = np.argsort(-np.bincount(outputs, minlength=len(sizes)))
    sizes[busiest[: count % len(sizes)]] += 1
    padded = np.pad(features, ((0, 0), (STATICS.start, 0)))
    columns = np.arange(STATICS.start, STATICS.stop)
    acoustic = streams_model(padded, outputs, sizes, [columns], job.prior)
    return Model("ordinary", job.codec, topology, acoustic, TUNING)


def train_compact(
    job: Job, hours: float, parameters: int, weighting: str = "fd", transform: bool = False
) -> Model:
    topology, features, outputs = _frames(job, hours)
    states = topology.num_outputs
    budget = _free_budget(job, topology, parameters) - transform * 2 * WIDTH * states
    kept = int(_WEIGHT_SHARE * budget / (2 * states))
    size = (budget - 2 * states * kept) // (2 * WIDTH + 1)
    if kept < 1:
        raise InputError(f"{parameters} parameters are too few for these words")
    shared = _shared_mixture(job, hours, size)
    acoustic = draw_on(shared, job, features, outputs, kept, weighting, transform)
    return Model("compact", job.codec, topology, acoustic, TUNING)


def draw_on(
    shared: Gaussians,
    job: Job,
    features: NDArray,
    outputs: NDArray,
    kept: int,
    weighting: str,
    transform: bool,
) -> CompactModel:
    """Each output keeps the shared Gaussians that weigh most in its frames, and reweighs them."""
    states, kept = outputs.max() + 1, min(kept, len(shared.weights))
    groups = [features[outputs == output] for output in range(states)]
    identity = np.ones(WIDTH), np.zeros(WIDTH)
    maps = [linear_transform(shared, group) if transform else identity for group in groups]
    terms = [
        gaussian_terms(g * shared.means + s, g**2 * shared.variances, np.ones(1)) for g, s in maps
    ]
    chosen, weights = np.zeros((states, kept), np.int16), np.zeros((states, kept))
    for output, group in enumerate(groups):
        likelihoods = softmax(expand(group[:3000]) @ terms[output], axis=1)
        chosen[output] = np.argsort(-mixing_weights(likelihoods))[:kept]
        weights[output] = mixing_weights(likelihoods[:, chosen[output]])
    own_terms = np.stack([t[:, c] for t, c in zip(terms, chosen, strict=True)], axis=1)
    rows = job.rng("frame discrimination").permutation(len(outputs))[:_FD_FRAMES]
    weights = WEIGHTINGS[weighting](weights, chosen, own_terms, features[rows], outputs[rows])

    arrays = {**shared.arrays(), "prior": job.prior, "chosen": chosen}
    del arrays["owners"]
    arrays["state_weights"] = np.maximum(weights, 1e-6).astype(np.float32)
    if transform:
        arrays["gains"], arrays["shifts"] = np.array(maps, np.float32).transpose(1, 0, 2)
    return (TransformedCompactModel if transform else CompactModel)(arrays)


def merge_closest(gaussians: Gaussians, size: int) -> Gaussians:
    """One mixture of `size`: again and again, merge the pair that loses the least likelihood."""
    means, variances = gaussians.means.copy(), gaussians.variances.copy()
    weights = np.full(len(means), 1 / len(means))
    alive = np.ones(len(means), bool)

    def merged_with(index: int) -> tuple[NDArray, NDArray, NDArray]:
        """(mean, variance, loss) of this Gaussian merged with each."""
        share = (weights[index] / (weights[index] + weights))[:, None]
        apart = means[index] - means
        spread = share * variances[index] + (1 - share) * (variances + share * apart**2)
        own = weights * np.log(variances).sum(axis=1)
        loss = (weights[index] + weights) * np.log(spread).sum(axis=1) - own - own[index]
        loss[~alive] = loss[index] = np.inf
        return means + share * apart, spread, loss

    losses = np.array([merged_with(index)[2] for index in range(len(means))])
    for _ in range(len(means) - size):
        keep, drop = divmod(int(losses.argmin()), len(means))
        new_means, new_variances, _ = merged_with(keep)
        means[keep], variances[keep] = new_means[drop], new_variances[drop]
        weights[keep] += weights[drop]
        alive[drop] = False
        losses[keep] = losses[:, keep] = merged_with(keep)[2]
        losses[drop] = losses[:, drop] = np.inf
    return Gaussians(means[alive], variances[alive], weights[alive], np.zeros(alive.sum(), int))


def linear_transform(shared: Gaussians, features: NDArray) -> tuple[NDArray, NDArray]:
    """(gains, shifts) that take the whole mixture's mean and variance to those that it has after
    MAP adaptation of its means and variances to `features`."""
    counts, sums, squares = _moments(shared, features)
    means = (sums + RELEVANCE * shared.means) / (counts + RELEVANCE)
    squares = (squares + RELEVANCE * (shared.variances + shared.means**2)) / (counts + RELEVANCE)
    before, after = (
        shared.merged(),
        replace(shared, means=means, variances=squares - means**2).merged(),
    )
    gains = np.sqrt(after.variances[0] / before.variances[0])
    return gains, after.means[0] - gains * before.means[0]


def frame_discrimination(
    weights: NDArray, chosen: NDArray, terms: NDArray, features: NDArray, outputs: NDArray
) -> NDArray:
    """Raise each weight by its occupancy in its own output's frames over that in all frames, where
    all outputs compete. `terms` is [2 F + 1, S, N]."""
    priors = np.bincount(outputs, minlength=len(weights))[:, None] / len(outputs)
    flat_terms = terms.reshape(len(terms), -1).astype(np.float32)
    for _ in range(_FD_ITERATIONS):
        own, everyone = np.ones_like(weights), np.ones_like(weights)  # 1 damps rare Gaussians
        offsets = np.log(weights * priors + 1e-30, dtype=np.float32).ravel()
        for rows in np.array_split(np.arange(len(outputs)), 1 + len(outputs) // 200):
            logs = expand(features[rows]) @ flat_terms + offsets
            logs = np.maximum(logs - logs.max(axis=1, keepdims=True), -60)
            shares = softmax(logs, axis=1).reshape(len(rows), *weights.shape)
            everyone += shares.sum(axis=0)
            right = shares[np.arange(len(rows)), outputs[rows]]
            np.add.at(own, outputs[rows], right / right.sum(axis=1, keepdims=True))
        weights = weights * own / everyone
        weights /= weights.sum(axis=1, keepdims=True)
    return weights


def fast_discrimination(weights: NDArray, chosen: NDArray, *unused: NDArray) -> NDArray:
    """Each weight times its share of all the weight that the outputs put on that Gaussian."""
    weights = weights**2 / np.bincount(chosen.ravel(), weights.ravel())[chosen]
    return weights / weights.sum(axis=1, keepdims=True)


WEIGHTINGS: dict[str, Callable[..., NDArray]] = {
    "mle": lambda weights, *unused: weights,
    "fd": frame_discrimination,
    "fast-fd": fast_discrimination,
}


def _frames(job: Job, hours: float) -> tuple[Topology, NDArray, NDArray]:
    """Neighbouring states share an output, which leaves about as many as the paper has."""
    frames = full_rate_frames(job, hours)
    tied, in_words = frames.topology.outputs.copy(), frames.topology.first_silence
    tied[:in_words] //= 2
    tied[in_words:] -= in_words // 2
    return replace(frames.topology, outputs=tied), frames.features[:, STATICS], tied[frames.states]


def _free_budget(job: Job, topology: Topology, parameters: int) -> int:
    return parameters - topology.moves.size - topology.silence_stays.size - job.prior.size


@lru_cache(maxsize=4)
def _shared_mixture(job: Job, hours: float, size: int) -> Gaussians:
    topology, features, outputs = _frames(job, hours)
    sizes = mixture_sizes(topology, _SOURCE_GAUSSIANS)
    shared = merge_closest(fit_mixtures(features[::2], outputs[::2], sizes), size)
    return refitted(shared, features[::4], 1)


def refitted(shared: Gaussians, features: NDArray, iterations: int) -> Gaussians:
    """EM on the weights and means, which makes a mixture of a codebook."""
    for _ in range(iterations):
        counts, sums, _ = _moments(shared, features)
        means = (sums + shared.means) / (counts + 1)
        shared = replace(shared, means=means, weights=(counts[:, 0] + 1) / (counts + 1).sum())
    return shared


def _moments(shared: Gaussians, features: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """(counts [G, 1], sums, sums of squares)."""
    terms = gaussian_terms(shared.means, shared.variances, shared.weights)
    moments = np.zeros_like(terms.T)
    for first in range(0, len(features), 500):
        block = expand(features[first : first + 500])
        moments += softmax(block @ terms, axis=1).T @ block
    sums, squares = np.split(moments[:, :-1], 2, axis=1)
    return moments[:, -1:], sums, squares
