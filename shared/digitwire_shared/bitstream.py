"""Frames' fields to bytes and back: most significant bit first, no padding between frames."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.errors import InputError


@cache
def _used_bits(field_bits: tuple[int, ...]) -> NDArray[np.intp]:
    """Where a frame's bits sit when each field is spread over a byte."""
    return np.concatenate([np.arange(8 - bits, 8) + 8 * i for i, bits in enumerate(field_bits)])


def pack(codes: NDArray[np.uint8], field_bits: tuple[int, ...]) -> bytes:
    """`codes` is [frames, fields]; a field has at most 8 bits."""
    return np.packbits(np.unpackbits(codes, axis=1)[:, _used_bits(field_bits)]).tobytes()


def check_payload(payload: bytes, count: int, bits_per_frame: int) -> None:
    expected = (count * bits_per_frame + 7) // 8
    if len(payload) != expected:
        fault = "truncated" if len(payload) < expected else "too long"
        raise InputError(
            f"the payload is {fault}: {count} frames take {expected} bytes, not {len(payload)}"
        )


def unpack(payload: bytes, count: int, field_bits: tuple[int, ...]) -> NDArray[np.uint8]:
    used = _used_bits(field_bits)
    check_payload(payload, count, len(used))
    bits = np.unpackbits(np.frombuffer(payload, np.uint8), count=count * len(used))
    spread = np.zeros((count, 8 * len(field_bits)), np.uint8)
    spread[:, used] = bits.reshape(count, len(used))
    return np.packbits(spread, axis=1)
