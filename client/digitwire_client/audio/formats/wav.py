"""WAV files, also from pipes and with the lengths that streaming recorders write.

libsndfile can neither tell those from a cut-off file, nor read a pipe without delay.
"""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from digitwire_client.audio.blocks import cut_off
from digitwire_client.audio.formats import mp3
from digitwire_client.audio.formats.pcm import PcmFormat, Reader
from digitwire_client.audio.formats.scanning import SIGNATURE_BYTES, has_signature, id3_size
from digitwire_shared.errors import InputError

_EXTENSIBLE, _MP3 = 0xFFFE, 0x55  # format tags
_PLAIN_HEADER_BYTES = 44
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
# What may follow the samples and any padding byte: a WAV, an ID3 tag, or a chunk of under 16 MiB.
_TRAILER = re.compile(
    rb"\0?(?:(?P<wav>(?:RIFF|RF64)....WAVE)|(?P<tag>ID3[\2-\4]|TAG)"
    rb"|[A-Za-z_][\w ]{3}(?P<size>...\0))",
    re.DOTALL,
)
_OLD_TAG_BYTES = 128


@dataclass(frozen=True)
class WavHeader:
    format: PcmFormat | None  # None: compressed, such as ADPCM or GSM
    size: int | None  # of the samples, in bytes; None: unknown
    length: int  # of all that comes before the samples
    description: bytes  # the content of the format chunk

    @property
    def holds_mp3(self) -> bool:
        return int.from_bytes(self.description[:2], "little") == _MP3

    @property
    def bare(self) -> bytes:
        """A header with nothing but the format. `state_length` completes it."""
        description = self.description + b"\0" * (len(self.description) % 2)
        size = struct.pack("<I", len(description))
        return b"RIFF\0\0\0\0WAVEfmt " + size + description + b"data\0\0\0\0"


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
            return WavHeader(_format_of(description), known_size, len(raw), description)
        if not name.strip(b"\0"):
            raise InputError("the WAV header is damaged: a chunk has no name")
        content = take(size)
        if size % 2 and reader.peek(1) == b"\0":  # some writers forget the padding
            take(1)
        if name == b"fmt ":
            description = content
        elif name == b"ds64":
            long_size = int.from_bytes(content[8:16], "little") % _UNKNOWN_LONG_SIZE or None


def read_data(reader: Reader, header: WavHeader) -> Iterator[bytes]:
    """The samples' bytes. It leaves the reader at the next file, if one was joined to this."""
    # With a length of 0, an MP3's own frames would be taken for the next file.
    if header.size is not None and not (header.holds_mp3 and header.size == 0):
        present = 0
        for data in reader.chunks(header.size):
            present += len(data)
            yield data
        missing = header.size - present
        # Some writers state the length of the whole file, or of its RIFF chunk.
        if missing > _PLAIN_HEADER_BYTES and missing not in (header.length, header.length - 8):
            raise cut_off(
                f"its header promises {header.size:,} bytes of samples, and {present:,} are there"
            )
        if _skip_trailers(reader) or len(reader.peek(8)) < 8:
            return
    # The recorder did not know the length, or stopped before it wrote the final one.
    yield from reader.chunks()


def file_follows(reader: Reader) -> bool:
    return has_signature(reader.peek(SIGNATURE_BYTES)) or mp3.starts(reader)


def state_length(path: str, header: WavHeader) -> None:
    """In a file that starts with `header.bare`."""
    total = min(os.path.getsize(path), _UNKNOWN_SIZE)
    with open(path, "r+b") as file:
        for offset in 4, len(header.bare) - 4:
            file.seek(offset)
            file.write(struct.pack("<I", total - offset - 4))


def _skip_trailers(reader: Reader) -> bool:
    """Whether there are any."""
    found = False
    while not file_follows(reader):
        if not (trailer := _TRAILER.match(start := reader.peek(13))):
            return found
        padding = int(start.startswith(b"\0"))
        if trailer["wav"]:
            if padding:
                reader.take(1)
            return True
        if trailer["size"]:
            size = 8 + int.from_bytes(trailer["size"], "little")
        else:
            size = id3_size(start[padding:]) or _OLD_TAG_BYTES
        if len(reader.peek(padding + size)) < padding + size:
            return found  # samples that look like a trailer
        reader.take(padding + size)
        found = True
    return True


def _format_of(description: bytes) -> PcmFormat | None:
    if len(description) < 16:
        raise InputError("the WAV header is damaged: it does not describe the samples")
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", description)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(description[24:26], "little")
    encoding = _ENCODINGS.get((tag, (bits + 7) // 8))
    return PcmFormat(encoding, rate, channels) if encoding else None
