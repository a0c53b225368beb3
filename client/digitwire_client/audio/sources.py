"""Conditioned audio from a file, a pipe, an array or a stream of chunks."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from digitwire_client.audio.blocks import (
    BLOCK_SAMPLES,
    Block,
    Recording,
    Samples,
    check_rate,
    to_block,
)
from digitwire_client.audio.conditioning.conditioner import Conditioner
from digitwire_client.audio.formats.pcm import PcmFormat
from digitwire_client.audio.formats.reading import open_content, open_file
from digitwire_client.audio.formats.signatures import SIGNATURE_BYTES, is_file_start
from digitwire_shared.errors import InputError

Chunk = NDArray | bytes
_LOUDEST = 64.0  # beyond any overshoot: these are integers' values in floats


class Audio:
    """Iterate once, for 8 kHz mono samples. Opening, decoding and their errors happen then."""

    def __init__(
        self,
        open: Callable[[], AbstractContextManager[Recording]],
        stored: bool,
        continuous: bool,
        channel: int | None,
    ) -> None:
        self._open = open
        self.stored = stored  # all there now, as opposed to arriving over time
        self.continuous = continuous  # holds any number of utterances
        self.conditioner = Conditioner(trim_end=not continuous, channel=channel)

    def __iter__(self) -> Generator[Samples, None, None]:
        with self._open() as recording:
            yield from self.conditioner.run(recording)


def file_audio(
    path: str | os.PathLike[str] | int,
    raw: PcmFormat | None = None,
    continuous: bool = False,
    channel: int | None = None,
) -> Audio:
    name = path if isinstance(path, int) else os.fspath(path)
    return Audio(lambda: open_file(name, raw), os.path.isfile(name), continuous, channel)


def chunk_audio(
    chunks: Iterable[Chunk] | Chunk, rate: int, continuous: bool = False, channel: int | None = None
) -> Audio:
    """Bytes are 16-bit little-endian mono, or a file's, whose header outranks `rate`."""
    check_rate(rate)
    stored = isinstance(chunks, np.ndarray | bytes)

    @contextmanager
    def open_recording() -> Iterator[Recording]:
        start, all_chunks = _first_bytes(iter([chunks] if stored else chunks))  # type: ignore[arg-type,list-item]
        if is_file_start(start):
            with open_content(map(bytes, all_chunks)) as recording:
                yield recording
        else:
            yield Recording(rate, blocks_of(all_chunks))

    return Audio(open_recording, stored, continuous, channel)


def _first_bytes(chunks: Iterator[Chunk]) -> tuple[bytes, Iterator[Chunk]]:
    """Enough of them to hold a signature, and all the chunks again."""
    start = b""
    for chunk in chunks:
        if not isinstance(chunk, bytes | bytearray | memoryview):
            return b"", chain([start] if start else [], [chunk], chunks)
        if len(start := start + chunk) >= SIGNATURE_BYTES:
            break
    return start, chain([start], chunks)


def blocks_of(chunks: Iterable[Chunk]) -> Iterator[Block]:
    odd = b""
    for chunk in chunks:
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = odd + chunk
            chunk, odd = np.frombuffer(data, "<i2", len(data) // 2), data[len(data) // 2 * 2 :]
        elif not isinstance(chunk, np.ndarray):
            raise InputError(f"a chunk must be a NumPy array or bytes, not {type(chunk).__name__}")
        block = to_block(chunk)
        if block.size and _LOUDEST < block.max() < np.inf:
            raise InputError("float samples must have their full scale at 1: scale them down")
        for start in range(0, len(block), BLOCK_SAMPLES):
            yield block[start : start + BLOCK_SAMPLES]
