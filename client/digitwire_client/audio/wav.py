"""WAV files, also from pipes and with the lengths that streaming recorders write.

libsndfile can neither tell those from a cut-off file, nor read a pipe without delay.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from digitwire_client.audio.pcm import PcmFormat, Reader, read_pcm
from digitwire_client.audio.recording import Block, cut_off
from digitwire_shared.errors import InputError

_EXTENSIBLE = 0xFFFE
_ENCODINGS = {  # by (format tag, bytes a sample)
    (1, 1): "u8",
    (1, 2): "s16le",
    (1, 3): "s24le",
    (1, 4): "s32le",
    (3, 4): "f32le",
    (3, 8): "f64le",
    (6, 1): "alaw",
    (7, 1): "mulaw",
}
_UNKNOWN_SIZE = 0x7F00_0000  # recorders that cannot seek write about 2**31 or 2**32
_UNKNOWN_LONG_SIZE = 2**64 - 1  # or 0
_MAX_HEADER_BYTES = 16 << 20
# What may follow the samples: a chunk of under 16 MiB, after any padding byte, or an ID3 tag.
_TRAILER = re.compile(rb"\0?(?:[A-Za-z_][\w ]{3}...\0|ID3|TAG)", re.DOTALL)


@dataclass(frozen=True)
class WavHeader:
    format: PcmFormat | None  # None: compressed, such as ADPCM or GSM
    size: int | None  # of the samples, in bytes; None: unknown
    raw: bytes  # all that comes before the samples


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64") and start[8:12] == b"WAVE"


def read_header(reader: Reader) -> WavHeader:
    raw, description = bytearray(reader.take(12)), b""
    long_size = None  # RF64 states it apart, in 64 bits

    def take(size: int) -> bytes:
        if len(raw) + size > _MAX_HEADER_BYTES:
            raise InputError("the WAV header is damaged: no samples in the first 16 MiB")
        data = reader.take(size) if size else b""
        if len(data) < size:
            raise cut_off("it ends inside its WAV header")
        raw.extend(data)
        return data

    while True:
        name, size = struct.unpack("<4sI", take(8))
        if name == b"data":
            known_size = size if size < _UNKNOWN_SIZE else long_size
            return WavHeader(_format_of(description), known_size, bytes(raw))
        if not name.strip(b"\0"):
            raise InputError("the WAV header is damaged: a chunk has no name")
        content = take(size)
        if size % 2 and reader.peek(1) == b"\0":  # some writers forget the padding
            take(1)
        if name == b"fmt ":
            description = content
        elif name == b"ds64":
            long_size = int.from_bytes(content[8:16], "little") % _UNKNOWN_LONG_SIZE or None


def read_samples(reader: Reader, format: PcmFormat, size: int | None) -> Iterator[Block]:
    if size is not None:
        yield from read_pcm(reader, format, size)
        following = reader.peek(9)
        if len(following) < 8 or _TRAILER.match(following):
            return
    # The recorder did not know the length, or stopped before it wrote the final one.
    yield from read_pcm(reader, format)


def _format_of(description: bytes) -> PcmFormat | None:
    if len(description) < 16:
        raise InputError("the WAV header is damaged: it does not describe the samples")
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", description)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(description[24:26], "little")
    encoding = _ENCODINGS.get((tag, (bits + 7) // 8))
    return PcmFormat(encoding, rate, channels) if encoding else None
