"""Parallel streams (Abdulla and Kasabov): separate mixtures on parts of the 42 features."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.base import AcousticModel, Arrays, InputStream
from digitwire_server.acoustic.features import FeatureStream, delta_recipe
from digitwire_server.acoustic.gmm import Mixtures


class StreamsModel(AcousticModel):
    """Arrays: `prior`, `stream_weights` [K], and for each stream k its feature `k.columns` and
    its mixtures' `k.means`, `k.variances`, `k.weights` and `k.owners`."""

    kind = "streams"

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        self._recipe = delta_recipe(arrays["prior"])
        self._weights = arrays["stream_weights"].astype(np.float32)
        names = ("means", "variances", "weights", "owners")
        self._streams = [
            (arrays[f"{k}.columns"], Mixtures(*(arrays[f"{k}.{name}"] for name in names)))
            for k in range(len(self._weights))
        ]

    def open(self, profile: Arrays | None = None) -> InputStream:
        return FeatureStream(self._recipe)

    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        return np.tensordot(self._weights, self.stream_scores(np.concatenate(inputs)), 1)

    def stream_scores(self, features: NDArray) -> NDArray[np.float32]:
        """[K, T, outputs]."""
        return np.array(
            [mixtures.score(features[:, columns]) for columns, mixtures in self._streams]
        )
