"""Conditioned audio from a file, a pipe, an array or a stream of chunks."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from typing import cast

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
from digitwire_client.audio.cuts import Cuts
from digitwire_client.audio.formats.pcm import ENCODINGS, PcmFormat
from digitwire_client.audio.formats.reading import open_content, open_file
from digitwire_client.audio.formats.signatures import SIGNATURE_BYTES, is_file_start
from digitwire_shared.errors import InputError

Chunk = NDArray | bytes
_USUAL_ENCODING = "s16le"
_LOUDEST = 64.0  # A float beyond this is no overshoot, but an integer sample that was not scaled.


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
        self.stored = stored  # True if all the audio is there now, and does not arrive over time.
        self.continuous = continuous  # True if it may hold any number of utterances.
        self.conditioner = Conditioner(trim_end=not continuous, channel=channel)
        self.cuts = Cuts()  # Only a live source has any.
        self.is_microphone = False  # A microphone stalls only if it is broken, unlike a muted line.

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
    chunks: Iterable[Chunk] | Chunk,
    rate: int,
    continuous: bool = False,
    channel: int | None = None,
    encoding: str | None = None,
) -> Audio:
    format, stored = pcm_format(encoding, rate), isinstance(chunks, np.ndarray | bytes)
    each = cast(Iterable[Chunk], [chunks] if stored else chunks)
    return Audio(lambda: ChunkReader(each, format).open(), stored, continuous, channel)


def pcm_format(encoding: str | None, rate: int) -> PcmFormat:
    check_rate(rate)
    if encoding is not None and encoding not in ENCODINGS:
        raise InputError(f"the encoding must be one of {', '.join(ENCODINGS)}, not {encoding!r}")
    return PcmFormat(encoding or _USUAL_ENCODING, rate)


class ChunkReader:
    """Waits for the first chunks. Bytes are samples in `format`, unless they open an audio file."""

    def __init__(self, chunks: Iterable[Chunk], format: PcmFormat) -> None:
        start, self._chunks = _first_bytes(iter(chunks))
        self._format = format
        # Quiet mu-law looks like MP3 frames, so only a header with a name outranks an encoding.
        may_be_file = format.encoding == _USUAL_ENCODING or start[:3].isalpha()
        self.is_file = may_be_file and is_file_start(start)

    @contextmanager
    def open(self) -> Iterator[Recording]:
        if self.is_file:
            with open_content(map(bytes, self._chunks)) as recording:
                yield recording
        else:
            yield Recording(self._format.rate, _blocks_of(self._chunks, self._format))


def _first_bytes(chunks: Iterator[Chunk]) -> tuple[bytes, Iterator[Chunk]]:
    """Returns enough bytes to hold a file's signature, and an iterator over all the chunks."""
    start = b""
    for chunk in chunks:
        if not isinstance(chunk, bytes | bytearray | memoryview):
            return b"", chain([start] if start else [], [chunk], chunks)
        if len(start := start + chunk) >= SIGNATURE_BYTES:
            break
    return start, chain([start], chunks)


def _blocks_of(chunks: Iterable[Chunk], format: PcmFormat) -> Iterator[Block]:
    rest = b""  # the start of a sample that the next chunk completes
    for chunk in chunks:
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = rest + chunk
            whole = len(data) - len(data) % format.frame_bytes
            block, rest = format.decode(data[:whole]) if whole else to_block([]), data[whole:]
        elif not isinstance(chunk, np.ndarray):
            raise InputError(f"a chunk must be a NumPy array or bytes, not {type(chunk).__name__}")
        elif format.encoding != _USUAL_ENCODING:
            raise InputError(f"{format.encoding} audio must be bytes: use the array's tobytes()")
        else:
            block = to_block(chunk)
        if block.size and _LOUDEST < block.max() < np.inf:
            raise InputError("float samples must have their full scale at 1: scale them down")
        for start in range(0, len(block), BLOCK_SAMPLES):
            yield block[start : start + BLOCK_SAMPLES]
