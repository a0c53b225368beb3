"""A listener as a model holds it."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from numpy.typing import NDArray

from digitwire_server.frames import Frames
from digitwire_server.listener.spelling import Spelling
from digitwire_server.listener.transcriber import Transcriber
from digitwire_server.listener.weights import Weights, check_shapes, weights_of


class Listener:
    def __init__(self, arrays: Mapping[str, NDArray], pieces: Sequence[str]) -> None:
        self.arrays, self.spelling = arrays, Spelling(pieces)
        check_shapes(arrays, len(pieces))

    def transcriber(self, frames: Frames) -> Transcriber:
        """Encodes the frames, which must span from 1 to MAX_FRAMES. Safe on any thread."""
        return Transcriber(self._weights, self.spelling, frames)

    @cached_property
    def _weights(self) -> Weights:
        return weights_of(self.arrays)
