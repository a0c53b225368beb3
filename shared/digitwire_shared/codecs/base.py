"""The codec interface: features to fields of bits, and back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.archive import Archive
from digitwire_shared.frontend import NUM_BANDS, NUM_BINS

CODEC_VERSION = 1

# (features [T, NUM_FEATURES], D) -> codes [T, fields]. It may remember earlier frames.
Quantizer = Callable[[NDArray, int], NDArray[np.uint8]]


class Codec(ABC):
    """A codec is wholly defined by its arrays, among them the front end's `filterbank`."""

    kind: ClassVar[str]
    field_bits: ClassVar[tuple[int, ...]]

    def __init__(self, arrays: Mapping[str, NDArray]) -> None:
        self.archive = Archive("codec", CODEC_VERSION, {"kind": self.kind}, dict(arrays))
        self.filterbank = arrays["filterbank"].reshape(NUM_BANDS, NUM_BINS)
        self.bits_per_frame = sum(self.field_bits)

    @cached_property
    def hash(self) -> str:
        return self.archive.hash

    def to_bytes(self) -> bytes:
        return self.archive.to_bytes()

    @abstractmethod
    def quantizer(self) -> Quantizer:
        """A fresh quantiser for one stream. It returns one row of codes for each frame."""

    @abstractmethod
    def decode(self, codes: NDArray[np.uint8]) -> NDArray[np.float32]:
        """The vectors [T, width] that the codes stand for. Any bit pattern is valid."""
