"""Sound in memory: blocks as they were recorded, and samples once they are conditioned."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from digitwire_shared.errors import InputError

MIN_RATE, MAX_RATE = 4000, 384_000
MAX_CHANNELS = 32
BLOCK_SAMPLES = 1 << 16  # read at a time, over all channels

Block = NDArray[np.float32]  # [samples, channels], with full scale at 1
Samples = NDArray[np.float32]  # 8 kHz mono


class UnsupportedError(Exception):
    """One decoder cannot open a file that another may."""


@dataclass(frozen=True)
class Recording:
    rate: int
    blocks: Iterable[Block]

    def __post_init__(self) -> None:
        check_rate(self.rate)


def check_rate(rate: int) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(
            f"the sample rate must be from {MIN_RATE:,} to {MAX_RATE:,} Hz, not {rate}"
        )


def check_channels(channels: int) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"the audio must have 1 to {MAX_CHANNELS} channels, not {channels}")


def one_channel(block: Block, channel: int) -> Block:
    """`channel` is counted from 1."""
    if channel > block.shape[1]:
        raise InputError(f"there is no channel {channel}: the audio has only {block.shape[1]}")
    return block[:, [int(channel) - 1]]


def cut_off(detail: str) -> InputError:
    return InputError(f"the audio is cut off: {detail}")


def damaged(detail: str) -> InputError:
    return InputError(f"the audio is damaged or cut off: {detail}")


def to_block(samples: ArrayLike) -> Block:
    """Converts floats or 8, 16 or 32-bit PCM, of shape [samples] or [samples, channels]."""
    array: NDArray = np.asarray(samples)
    if array.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):  # the conditioner reports these
            array = array.astype(np.float32, copy=False)
    elif array.dtype.kind == "i" and array.itemsize <= 4:
        array = array.astype(np.float32) / 2.0 ** (8 * array.itemsize - 1)
    elif array.dtype == np.uint8:
        array = array.astype(np.float32) / 128 - 1
    else:
        raise InputError(f"samples must be floats, int16, int32 or uint8, not {array.dtype}")
    block = cast(Block, array[:, None] if array.ndim == 1 else array)
    if block.ndim != 2 or not 1 <= block.shape[1] <= MAX_CHANNELS:
        raise InputError(f"audio must have shape [samples] or [samples, channels]: {array.shape}")
    return block
