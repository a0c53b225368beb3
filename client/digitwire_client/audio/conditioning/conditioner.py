"""Any recording to 8 kHz mono with no DC offset. No stage depends on how its input is chunked."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from digitwire_client.audio.blocks import BLOCK_SAMPLES, Block, Recording, Samples, one_channel
from digitwire_client.audio.conditioning.channels import one_voice
from digitwire_client.audio.conditioning.resampler import Resampler
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import FRAME_RATE, FRAME_SHIFT, SAMPLE_RATE

_ZERO = 2.0**-17  # under half a 16-bit step: what lossy decoders make of digital silence
_TOO_LARGE = 1e10  # no scale that people use comes near, and its square fits a float32
_STILL_RUN = 64  # this many equal samples are digital silence, even with an offset
_OFFSET_FIRST_FRAMES = 20  # averaged for the first estimate
_OFFSET_MEMORY_FRAMES = 100


class Conditioner:
    """Digital silence at the start is dropped, and with `trim_end` also at the end.

    Trimming the end holds silence back until sound follows, so it suits only a single utterance.
    """

    def __init__(
        self, trim_end: bool, channel: int | None = None, refuse_parties: bool = True
    ) -> None:
        self.first_frame = 0  # where the first sample given out lies in the recording
        self.seconds = 0.0  # of the recording so far
        self._trim_end = trim_end
        self._channel = channel  # counted from 1
        self._refuse_parties = refuse_parties

    def run(self, recording: Recording) -> Iterator[Samples]:
        rate = recording.rate
        blocks = self._without_silent_start(self._checked(recording), rate)
        if self._trim_end:
            blocks = _without_silent_end(blocks)
        if rate != SAMPLE_RATE:
            blocks = _resampled(blocks, rate)
        return one_voice(_without_offset(blocks), self._refuse_parties)

    def _checked(self, recording: Recording) -> Iterator[Block]:
        count = channels = 0
        for block in filter(len, recording.blocks):
            channels = channels or block.shape[1]
            if block.shape[1] != channels:
                raise InputError(f"the audio goes from {channels} to {block.shape[1]} channels")
            if self._channel:
                block = one_channel(block, self._channel)
            sizes = np.abs(block)
            if not sizes.max() < _TOO_LARGE:
                seconds = (count + np.argmin((sizes < _TOO_LARGE).all(axis=1))) / recording.rate
                raise InputError(f"the audio holds NaN or infinite samples at {seconds:.2f} s")
            count += len(block)
            self.seconds = count / recording.rate
            yield np.where(sizes < _ZERO, np.float32(0), block)

    def _without_silent_start(self, blocks: Iterable[Block], rate: int) -> Iterator[Block]:
        blocks = _starting_with(blocks, _STILL_RUN)
        dropped, rest = 0, None
        for block in blocks:
            if rest is None:
                rest = block[0] * (block[:_STILL_RUN] == block[0]).all()
            sounding = np.flatnonzero((block != rest).any(axis=1))
            if len(sounding):
                self.first_frame = round((dropped + int(sounding[0])) * FRAME_RATE / rate)
                yield block[sounding[0] :]
                break
            dropped += len(block)
        yield from blocks


def _starting_with(blocks: Iterable[Block], size: int) -> Iterator[Block]:
    """The first block has at least `size` samples, unless it is the only one."""
    blocks = iter(blocks)
    head: list[Block] = []
    for block in blocks:
        head.append(block)
        if (size := size - len(block)) <= 0:
            break
    if head:
        yield np.concatenate(head)
    yield from blocks


def _without_silent_end(blocks: Iterable[Block]) -> Iterator[Block]:
    value, held = None, 0  # the latest run of equal samples
    for block in blocks:
        differing = np.flatnonzero((block != block[-1]).any(axis=1))
        run_start = differing[-1] + 1 if len(differing) else 0
        if value is not None and (run_start or (block[-1] != value).any()):
            for start in range(0, held, BLOCK_SAMPLES):
                yield np.tile(value, (min(BLOCK_SAMPLES, held - start), 1))
            held = 0
        if run_start:
            yield block[:run_start]
        value, held = block[-1], held + len(block) - run_start
    if value is not None and value.any() and held < _STILL_RUN:
        yield np.tile(value, (held, 1))


def _resampled(blocks: Iterable[Block], rate: int) -> Iterator[Block]:
    """The filter sees the audio start at zero, or an offset would ring like a click."""
    stream = None
    for block in _starting_with(blocks, rate // 50):
        if stream is None:
            stream = Resampler(rate, SAMPLE_RATE, block.shape[1])
            offset = block[: rate // 50].mean(axis=0)
        yield stream.push(block - offset)
    if stream:
        yield stream.push(np.empty((0, len(offset)), np.float32), last=True)


def _without_offset(blocks: Iterable[Block]) -> Iterator[NDArray[np.float32]]:
    """Gives [10 ms frames, channels, samples]. Only the very last frame can be short."""
    offsets: list[float] = []
    pending = None
    for block in _starting_with(blocks, _OFFSET_FIRST_FRAMES * FRAME_SHIFT):
        if pending is not None:
            block = np.concatenate((pending, block))
        elif len(block):
            offsets = block[: _OFFSET_FIRST_FRAMES * FRAME_SHIFT].mean(0, np.float64).tolist()
        count = len(block) // FRAME_SHIFT
        pending = block[count * FRAME_SHIFT :]
        if count:
            frames = block[: count * FRAME_SHIFT].reshape(count, FRAME_SHIFT, -1)
            frames = frames.transpose(0, 2, 1).copy()
            means = frames.sum(axis=2) / FRAME_SHIFT
            for channel, offset in enumerate(offsets):
                means[:, channel] = [
                    offset := offset + (mean - offset) / _OFFSET_MEMORY_FRAMES
                    for mean in means[:, channel].tolist()
                ]
                offsets[channel] = offset
            yield frames - means[:, :, None]
    if pending is not None and len(pending):
        yield (pending - np.array(offsets, np.float32)).T[None]
