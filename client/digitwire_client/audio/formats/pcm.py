"""Uncompressed samples from a file or a pipe, as they arrive."""

import io
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from digitwire_client.audio.blocks import BLOCK_SAMPLES, Block, check_channels, cut_off, to_block

UNKNOWN_SIZE = 0x7F00_0000  # Recorders that cannot seek state a size of about 2**31 or 2**32.
_CHUNK_BYTES = 2 * BLOCK_SAMPLES
# The names are ffmpeg's. Each has its bytes a sample, and NumPy's type or libsndfile's subtype.
ENCODINGS = {
    "u8": (1, "u1"),
    "s16le": (2, "<i2"),
    "s16be": (2, ">i2"),
    "s24le": (3, "<i4"),
    "s32le": (4, "<i4"),
    "f32le": (4, "<f4"),
    "f64le": (8, "<f8"),
    "mulaw": (1, "ULAW"),
    "alaw": (1, "ALAW"),
}


class Reader:
    """Looks ahead without seeking, and never waits for more bytes than it must.

    `fetch(size)` gives what has arrived, about that much, and nothing only at the end.
    """

    def __init__(self, fetch: Callable[[int], bytes]) -> None:
        self._fetch = fetch
        self._ahead = memoryview(b"")

    def peek(self, size: int) -> bytes:
        """Gives fewer bytes only at the end of the file."""
        while len(self._ahead) < size and (more := self._fetch(size - len(self._ahead))):
            self._ahead = memoryview(bytes(self._ahead) + more)
        return bytes(self._ahead[:size])

    def read(self, most: int) -> bytes:
        """Gives whatever has arrived, which is nothing only at the end of the file."""
        ahead = self._ahead or memoryview(self._fetch(most))
        self._ahead = ahead[most:]
        return bytes(ahead[:most])

    def take(self, size: int) -> bytes:
        self.peek(size)
        return self.read(size)

    def chunks(self, size: float = math.inf) -> Iterator[bytes]:
        """Gives `size` bytes, or as many as are left."""
        while size and (data := self.read(int(min(size, _CHUNK_BYTES)))):
            size -= len(data)
            yield data


@dataclass(frozen=True)
class PcmFormat:
    encoding: str
    rate: int
    channels: int = 1

    def __post_init__(self) -> None:
        check_channels(self.channels)

    @property
    def frame_bytes(self) -> int:
        return ENCODINGS[self.encoding][0] * self.channels

    def decode(self, data: bytes) -> Block:
        width, kind = ENCODINGS[self.encoding]
        if kind in ("ULAW", "ALAW"):
            import soundfile

            layout = {"format": "RAW", "subtype": kind, "samplerate": self.rate, "channels": 1}
            samples = soundfile.read(io.BytesIO(data), dtype="int16", **layout)[0]
        elif width == 3:
            triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
            samples = np.pad(triples, ((0, 0), (1, 0))).view(kind)
        else:
            samples = np.frombuffer(data, kind)
        return to_block(samples.reshape(-1, self.channels))

    def blocks(self, chunks: Iterable[bytes]) -> Iterator[Block]:
        """A last, incomplete sample is dropped."""
        odd = b""
        for chunk in chunks:
            data = odd + chunk
            whole = len(data) - len(data) % self.frame_bytes
            odd = data[whole:]
            if whole:
                yield self.decode(data[:whole])


def check_length(stated: float, present: float) -> None:
    """Both are in seconds. Lossy decoders disagree with encoders by a frame or two."""
    if stated - present > 0.15:
        raise cut_off(f"the last {stated - present:.1f} s of it are missing")
