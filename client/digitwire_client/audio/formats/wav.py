"""WAV files, also from pipes and with the lengths that streaming recorders write.

libsndfile can neither tell those from a cut-off file, nor read a pipe without delay.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from digitwire_client.audio.blocks import cut_off
from digitwire_client.audio.formats import signatures
from digitwire_client.audio.formats.pcm import UNKNOWN_SIZE, PcmFormat, Reader
from digitwire_shared.errors import InputError

_EXTENSIBLE, _MP3 = 0xFFFE, 0x55  # These are format tags.
_PLAIN_HEADER_BYTES = 44
_ENCODINGS = {  # The keys are a format tag and the bytes a sample.
    (1, 1): "u8",
    (1, 2): "s16le",
    (1, 3): "s24le",
    (1, 4): "s32le",
    (3, 4): "f32le",
    (3, 8): "f64le",
    (6, 1): "alaw",
    (7, 1): "mulaw",
}
_UNKNOWN_LONG_SIZE = 2**64 - 1
_MAX_HEADER_BYTES = 16 << 20
# A chunk of under 16 MiB or an ID3 tag may follow the samples, after a byte of padding.
_TRAILER = re.compile(rb"(\0?)(?:ID3[\2-\4]|TAG|[A-Za-z_][\w ]{3}(?P<size>...\0))", re.DOTALL)
_ID3V1_BYTES = 128


@dataclass(frozen=True)
class WavHeader:
    format: PcmFormat | None  # None means compressed, such as ADPCM or GSM.
    size: int | None  # The bytes of samples, if the recorder knew them.
    length: int  # The bytes before the samples.
    description: bytes  # The content of the format chunk.

    @property
    def holds_mp3(self) -> bool:
        return int.from_bytes(self.description[:2], "little") == _MP3


def read_header(reader: Reader) -> WavHeader:
    raw, description = bytearray(reader.take(12)), b""
    long_size = None  # RF64 states the size in a chunk of its own.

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
            known_size = size if size < UNKNOWN_SIZE else long_size
            return WavHeader(_format_of(description), known_size, len(raw), description)
        if not name.strip(b"\0"):
            raise InputError("the WAV header is damaged: a chunk has no name")
        content = take(size)
        if size % 2 and reader.peek(1) == b"\0":  # Some writers forget the padding.
            take(1)
        if name == b"fmt ":
            description = content
        elif name == b"ds64":
            long_size = int.from_bytes(content[8:16], "little") % _UNKNOWN_LONG_SIZE or None


def read_data(reader: Reader, header: WavHeader) -> Iterator[bytes]:
    """The bytes of the samples."""
    # With a length of 0, an MP3's own frames would be taken for another file.
    if header.size or (header.size == 0 and not header.holds_mp3):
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
        if _skip_trailers(reader):
            return
    # The recorder did not know the length, or stopped before it wrote the final one.
    for data in reader.chunks():
        signatures.refuse_another_file(data, 0, ["mp3"] if header.holds_mp3 else [])
        yield data


def save_compressed(reader: Reader, header: WavHeader, path: str) -> None:
    """Writes a file that a library can decode: a WAV with true lengths, or else a plain MP3."""
    with open(path, "wb") as file:
        if header.holds_mp3:
            return file.writelines(read_data(reader, header))
        description = header.description + bytes(len(header.description) % 2)
        file.write(b"RIFF....WAVEfmt " + struct.pack("<I", len(description)) + description)
        size_offset = file.tell() + 4
        file.write(b"data....")
        file.writelines(read_data(reader, header))
        total = min(file.tell(), UNKNOWN_SIZE)
        for offset in 4, size_offset:
            file.seek(offset)
            file.write(struct.pack("<I", total - offset - 4))


def _skip_trailers(reader: Reader) -> bool:
    """Returns whether the samples have ended. If not, more follow than the header states."""
    found = False
    while True:
        start = reader.peek(signatures.MPEG_FRAMES_BYTES)
        for bare in start, start.removeprefix(b"\0"):
            if signatures.format_of(bare) or signatures.MPEG_FRAMES.match(bare):
                raise signatures.joined()
        if not (trailer := _TRAILER.match(start)):
            return found or len(start) < 8
        if trailer["size"]:
            size = 8 + int.from_bytes(trailer["size"], "little")
        else:
            size = signatures.id3_size(start[trailer.end(1) :]) or _ID3V1_BYTES
        if len(reader.peek(size := trailer.end(1) + size)) < size:
            return found  # These are samples that only look like a trailer.
        reader.take(size)
        found = True


def _format_of(description: bytes) -> PcmFormat | None:
    if len(description) < 16:
        raise InputError("the WAV header is damaged: it does not describe the samples")
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", description)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(description[24:26], "little")
    encoding = _ENCODINGS.get((tag, (bits + 7) // 8))
    return PcmFormat(encoding, rate, channels) if encoding else None
