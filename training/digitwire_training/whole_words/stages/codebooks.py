"""k-means codebooks for the split vector quantiser."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from digitwire_shared.codecs.split_vq import PAIRS, SplitVQ
from digitwire_shared.frontend import NUM_BANDS
from digitwire_training.common.clips import FILTERBANK

_ITERATIONS = 40


def train_split_vq(features: NDArray, rng: np.random.Generator) -> SplitVQ:
    """`features` is [T, 14]."""
    weights = np.ones((len(PAIRS), 2))
    weights[-1, 0] = 1 / NUM_BANDS  # c0 moves sqrt(bands) times as far as the log energy
    arrays = {"filterbank": FILTERBANK, "weights": weights}
    for index, (pair, bits) in enumerate(zip(PAIRS, SplitVQ.field_bits, strict=True)):
        scale = np.sqrt(weights[index])
        centres = k_means(features[:, pair] * scale, 1 << bits, rng) / scale
        arrays[f"codebook{index}"] = centres[np.argsort(centres[:, 0])].astype(np.float32)
    return SplitVQ(arrays)


def k_means(points: NDArray, size: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Lloyd's iterations from k-means++ seeds. A tree finds neighbours far faster in two
    dimensions than scipy.cluster's full search."""
    centres = np.empty((size, points.shape[1]))
    distances = np.full(len(points), 1e30)
    for index in range(size):
        cumulative = np.cumsum(distances + 1e-12)
        centres[index] = points[np.searchsorted(cumulative, rng.random() * cumulative[-1])]
        distances = np.minimum(distances, ((points - centres[index]) ** 2).sum(axis=1))
    for _ in range(_ITERATIONS):
        nearest = cKDTree(centres).query(points)[1]
        counts = np.bincount(nearest, minlength=size)
        sums = np.column_stack([np.bincount(nearest, column, size) for column in points.T])
        centres[counts > 0] = sums[counts > 0] / counts[counts > 0, None]
    return centres
