"""Models that score what was sent as it is, with no rebuilding (Stadermann and Rigoll)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.base import AcousticModel, Arrays, InputStream
from digitwire_server.frames import Frames
from digitwire_shared.codecs.split_vq import SplitVQ

_STREAM_STARTS = np.cumsum([0, *(1 << bits for bits in SplitVQ.field_bits)])


class _Codes:
    def push(self, frames: Frames, last: bool) -> tuple[NDArray[np.int64], NDArray]:
        return frames.times, frames.codes


class _Vectors:
    def push(self, frames: Frames, last: bool) -> tuple[NDArray[np.int64], NDArray]:
        return frames.times, frames.vectors


class DiscreteModel(AcousticModel):
    """Array: `log_probabilities` [640, outputs], the seven codebooks' entries one after another."""

    kind = "discrete"

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        self._table = arrays["log_probabilities"].reshape(_STREAM_STARTS[-1], -1).astype(np.float32)

    def open(self, profile: Arrays | None = None) -> InputStream:
        return _Codes()

    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        first, *others = (np.concatenate(inputs) + _STREAM_STARTS[:-1]).T
        scores = self._table.take(first, axis=0)
        for rows in others:
            scores += self._table.take(rows, axis=0)
        return scores


class TiedPosteriorModel(AcousticModel):
    """Arrays: `weights` [classes, outputs], which mix the posteriors, and `priors` [classes]."""

    kind = "tied-posterior"

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        if (arrays["weights"] <= 0).any() or (arrays["priors"] <= 0).any():
            raise ValueError("a weight or prior is not positive")
        self._mixing = (arrays["weights"] / arrays["priors"][:, None]).astype(np.float32)

    def open(self, profile: Arrays | None = None) -> InputStream:
        return _Vectors()

    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        return np.log(np.concatenate(inputs) @ self._mixing + np.float32(1e-30))
