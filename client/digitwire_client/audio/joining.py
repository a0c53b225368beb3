"""One recording from files that were joined, whose rates and channels may differ."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from digitwire_client.audio.conditioning import Conditioner
from digitwire_client.audio.recording import Block, Recording
from digitwire_shared.frontend import FRAME_SHIFT, SAMPLE_RATE


def joined(parts: Iterator[Recording], channel: int | None) -> Recording:
    """At the first part's rate, and with its channels."""
    first = next(parts)

    def blocks() -> Iterator[Block]:
        channels = 0
        for block in first.blocks:
            channels = block.shape[1]
            yield block
        for part in parts:
            rest = iter(part.blocks)
            if (head := next(rest, None)) is None:
                continue
            channels = channels or head.shape[1]
            if (part.rate, head.shape[1]) == (first.rate, channels):
                yield from chain([head], rest)
                continue
            for samples in _mono_at(first.rate, Recording(part.rate, chain([head], rest)), channel):
                yield np.repeat(samples[:, None], channels, axis=1)

    return Recording(first.rate, blocks())


def _mono_at(rate: int, part: Recording, channel: int | None) -> Iterator[Block]:
    import soxr

    conditioner = Conditioner(trim_end=False, channel=channel)
    stream, silent_frames = soxr.ResampleStream(SAMPLE_RATE, rate, 1, "float32"), 0
    for samples in conditioner.run(part):
        while silent_frames < conditioner.first_frame:  # it drops them, but here they are a pause
            yield stream.resample_chunk(np.zeros(FRAME_SHIFT, np.float32))
            silent_frames += 1
        yield stream.resample_chunk(samples)
    yield stream.resample_chunk(np.empty(0, np.float32), last=True)
