"""Split vector quantisation in ETSI's layout: six 6-bit pairs, then 8 bits for (c0, log energy)."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.codecs.base import Codec, Quantizer
from digitwire_shared.frontend import NUM_FEATURES

PAIRS = ((1, 2), (3, 4), (5, 6), (7, 8), (9, 10), (11, 12), (0, 13))  # feature columns


class SplitVQ(Codec):
    """Arrays: `codebook0` to `codebook6` [2**bits, 2], and the distance's `weights` [7, 2]."""

    kind = "split-vq"
    field_bits = (6, 6, 6, 6, 6, 6, 8)

    def __init__(self, arrays: Mapping[str, NDArray]) -> None:
        super().__init__(arrays)
        sizes = [1 << bits for bits in self.field_bits]
        self.codebooks = [arrays[f"codebook{i}"].reshape(n, 2) for i, n in enumerate(sizes)]
        weights = arrays["weights"].reshape(len(PAIRS), 2).astype(np.float64)
        self._starts = np.cumsum([0, *sizes[:-1]])
        self._entries = np.concatenate(self.codebooks).astype(np.float32)
        self._feature_order = np.argsort(np.ravel(PAIRS))
        # The nearest entry c minimises w.c^2 - 2 (w c).x, so one product serves all the pairs.
        self._slopes = np.zeros((NUM_FEATURES + 1, sum(sizes)))
        for pair, start, book, weight in zip(
            PAIRS, self._starts, self.codebooks, weights, strict=True
        ):
            entries = slice(start, start + len(book))
            self._slopes[list(pair), entries] = -2 * (weight * book).T
            self._slopes[NUM_FEATURES, entries] = (weight * book * book).sum(axis=1)

    def quantizer(self) -> Quantizer:
        return lambda features, step: self.quantize(features)

    def quantize(self, features: NDArray) -> NDArray[np.uint8]:
        count, narrow = len(features), self._starts[-1]
        inputs = np.ones((count, NUM_FEATURES + 1))
        inputs[:, :NUM_FEATURES] = features
        distances = inputs @ self._slopes
        codes = np.empty((count, len(PAIRS)), np.uint8)
        codes[:, :-1] = distances[:, :narrow].reshape(count, len(PAIRS) - 1, 64).argmin(axis=2)
        codes[:, -1] = distances[:, narrow:].argmin(axis=1)
        return codes

    def decode(self, codes: NDArray[np.uint8]) -> NDArray[np.float32]:
        pairs = self._entries.take(codes + self._starts, axis=0)
        return pairs.reshape(len(codes), NUM_FEATURES).take(self._feature_order, axis=1)
