"""Walks an MP3's frames, so that libsndfile gets each joined file with its true length.

It stops at the length that the first frame states, or else at one that it guesses.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from io import BufferedReader, BytesIO
from typing import NamedTuple

from digitwire_client.audio.blocks import cut_off, damaged
from digitwire_client.audio.formats.pcm import Reader
from digitwire_client.audio.formats.scanning import after_tags, bytes_at, chunks, find

_HEADER = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb][\x10-\xef]")  # of Layer III
_OTHER_TAG = re.compile(rb"TAG|APETAGEX|LYRICSBEGIN")
_MPEG_1 = 3
_RATES = {
    _MPEG_1: (44_100, 48_000, 32_000),
    2: (22_050, 24_000, 16_000),
    0: (11_025, 12_000, 8000),
}
_KBITS_1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_KBITS_2 = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_LOOK_BYTES = 48  # of a frame: up to the count in a Xing frame
_PROOF_FRAMES = 3  # in a row, which other data does not hold by chance
_PROOF_BYTES = 1445 * _PROOF_FRAMES  # of the longest frames
_COUNT_SLACK = 2  # frames; encoders differ in what they count


class _Frame(NamedTuple):
    size: int  # bytes
    layout: tuple[int, bool]  # the rate, and whether it is mono
    data_offset: int  # after the header and the side information


@dataclass
class _Part:
    header: bytes  # of its first frame
    xing: bytes  # the frame with no sound that may open a file
    promised: int  # frames, or 0
    frames: int = 0
    spans: list[range] = field(default_factory=list)  # of frames in a row


def is_mp3(path: str) -> bool:
    with open(path, "rb") as file:
        start = after_tags(file, 0)
        padding = re.match(rb"\0*", bytes_at(file, start, 4096 if start else 0))
        assert padding
        return frames_follow(file, start + padding.end())


def starts(reader: Reader) -> bool:
    """Whether the next bytes of a stream are MP3 frames."""
    if not _frame(reader.peek(4)):
        return False
    return frames_follow(BufferedReader(BytesIO(reader.peek(_PROOF_BYTES))), 0)


def opens(start: bytes) -> bool:
    """Whether these bytes hold enough frames to prove an MP3."""
    head = BytesIO(start[: 2 * _PROOF_BYTES])
    return len(start) > _PROOF_BYTES and frames_follow(BufferedReader(head), 0)


def after_frames(file: BufferedReader, offset: int) -> int:
    while frame := _frame(bytes_at(file, offset, 4)):
        offset += frame.size
    return offset


def parts(path: str) -> Iterator[Iterator[bytes]]:
    """Each as a file of its own."""
    for part in _walk(path):
        if part.frames + _COUNT_SLACK < part.promised:
            raise cut_off(
                f"its header promises {part.promised:,} frames, and {part.frames:,} follow"
            )
        if part.frames:
            yield _file_of(path, part)


def _walk(path: str) -> Iterator[_Part]:
    size, part = os.path.getsize(path), None
    with open(path, "rb") as file:
        offset = 0
        while offset < size:
            start = bytes_at(file, offset, _LOOK_BYTES)
            if not (frame := _frame(start[:4])):
                offset = _next_frame(file, offset, size, first=part is None)
                continue
            span, offset = range(offset, offset + frame.size), offset + frame.size
            if offset > size:
                raise cut_off("it ends inside an MP3 frame")
            promised = _promised(start[frame.data_offset :])
            if part is None or promised is not None or not _continues(part, frame):
                if part:
                    yield part
                xing = b"" if promised is None else bytes_at(file, span.start, len(span))
                part = _Part(start[:4], xing, promised or 0)
                if xing:
                    continue
            part.frames += 1
            if part.spans and part.spans[-1].stop == span.start:
                span = range(part.spans.pop().start, span.stop)
            part.spans.append(span)
    if part is None or not (part.frames or part.promised):
        raise cut_off("it ends before its first sample")
    yield part


def _continues(part: _Part, frame: _Frame) -> bool:
    first = _frame(part.header)
    return first is not None and first.layout == frame.layout


def _next_frame(file: BufferedReader, offset: int, size: int, first: bool) -> int:
    """Past tags. Anything else that stands between two frames is damage."""
    if (after := after_tags(file, offset)) > offset and not first:
        offset, first = after, True
    found = next((at for at in find(file, _HEADER, after) if frames_follow(file, at)), size)
    if found < size and not first and not _OTHER_TAG.match(bytes_at(file, offset, 16)):
        raise damaged(f"no MP3 frame starts at byte {offset:,}")
    return found


def frames_follow(file: BufferedReader, offset: int) -> bool:
    for count in range(_PROOF_FRAMES):
        header = bytes_at(file, offset, 4)
        if not (frame := _frame(header)):
            return count > 0 and not header
        offset += frame.size
    return True


@lru_cache(maxsize=256)
def _frame(header: bytes) -> _Frame | None:
    if len(header) < 4 or not _HEADER.match(header) or (rate_index := header[2] >> 2 & 3) == 3:
        return None
    version, mono, padding = header[1] >> 3 & 3, header[3] >> 6 == 3, header[2] >> 1 & 1
    rate = _RATES[version][rate_index]
    if version == _MPEG_1:
        size, side = 144_000 * _KBITS_1[header[2] >> 4] // rate, 17 if mono else 32
    else:
        size, side = 72_000 * _KBITS_2[header[2] >> 4] // rate, 9 if mono else 17
    return _Frame(size + padding, (rate, mono), 4 + side)


def _promised(data: bytes) -> int | None:
    """None unless this is a Xing frame's data; 0 if that gives no count."""
    if data[:7] not in (b"Xing\0\0\0", b"Info\0\0\0"):
        return None
    return int.from_bytes(data[8:12], "big") if data[7] & 1 else 0


def _file_of(path: str, part: _Part) -> Iterator[bytes]:
    if part.promised >= part.frames:
        yield part.xing  # it also says how much padding the encoder added
    else:
        # The highest bit rate, so that there is room, and no checksum.
        header = bytes((0xFF, part.header[1] | 1, 0xE0 | part.header[2] & 0x0C, part.header[3]))
        frame = _frame(header)
        assert frame
        count = b"Xing\0\0\0\1" + part.frames.to_bytes(4, "big")
        yield (header.ljust(frame.data_offset, b"\0") + count).ljust(frame.size, b"\0")
    for span in part.spans:
        yield from chunks(path, span)
