"""Received frames, unpacked and decoded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

import digitwire_server.kernel_cache  # noqa: F401
from digitwire_shared.codecs.base import Codec


class Frames(NamedTuple):
    times: NDArray[np.int64]  # [T] rising full-rate frame indices
    steps: NDArray[np.int64]  # [T] the D that each was sent at
    codes: NDArray[np.uint8]  # [T, fields]
    vectors: NDArray[np.float32]  # [T, width], the codec's decoding of the codes

    def select(self, rows: slice | NDArray) -> "Frames":
        return Frames(self.times[rows], self.steps[rows], self.codes[rows], self.vectors[rows])

    def between(self, start: int, end: int) -> "Frames":
        """Those at the times [start, end)."""
        return self.select(slice(*self.times.searchsorted((start, end)).tolist()))


def joined(parts: Sequence[Frames]) -> Frames:
    return Frames(*map(np.concatenate, zip(*parts, strict=True)))


class Packet(NamedTuple):
    """A Frames message whose payload has been checked against its size."""

    first_frame: int
    step: int
    size: int  # frames
    payload: bytes


def frames_of_codes(codec: Codec, codes: NDArray[np.uint8], step: int) -> Frames:
    """A whole utterance that starts at frame 0."""
    times = np.arange(len(codes), dtype=np.int64) * step
    return Frames(times, np.full(len(codes), step, np.int64), codes, codec.decode(codes))


def decode_packets(codec: Codec, packets: Sequence[Packet]) -> Frames:
    """The frames of many packets, of any sessions, in one pass."""
    headers = np.array([packet[:3] for packet in packets], np.int64).reshape(-1, 3)
    payloads = np.frombuffer(b"".join([packet.payload for packet in packets]), np.uint8)
    times, steps, codes = _unpack(headers, payloads, np.array(codec.field_bits))
    return Frames(times, steps, codes, codec.decode(codes))


@njit(cache=True)
def _unpack(
    headers: NDArray, payloads: NDArray, field_bits: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    total = headers[:, 2].sum()
    times = np.empty(total, np.int64)
    steps = np.empty(total, np.int64)
    codes = np.empty((total, len(field_bits)), np.uint8)
    row = byte = 0
    for packet in range(len(headers)):
        held = held_bits = 0
        for index in range(headers[packet, 2]):
            steps[row] = headers[packet, 1]
            times[row] = headers[packet, 0] + index * steps[row]
            for field, bits in enumerate(field_bits):
                if held_bits < bits:
                    held = held << 8 | payloads[byte]
                    held_bits += 8
                    byte += 1
                held_bits -= bits
                codes[row, field] = held >> held_bits
                held &= (1 << held_bits) - 1
            row += 1
    return times, steps, codes
