"""Where files that were joined with `cat` begin and end, and whether one is whole.

Decoders stop without a word after the first of such files, and at many a cut.
"""

import os
import re
from collections.abc import Iterator
from io import BufferedReader
from itertools import pairwise

from digitwire_client.audio.recording import cut_off, damaged

_CHUNK_BYTES = 1 << 20
SIGNATURE_BYTES = 32  # the longest below
# Each is too long to occur in samples by chance.
_SIGNATURES = [
    re.compile(signature, re.DOTALL)
    for signature in (
        rb"OggS\0\x02\0{8}",  # the first page of a stream
        rb"fLaC[\0\x80]\0\0\x22",
        rb"FORM....AIF[FC]",
        rb"RIF[FX]....(?:WAVE|AVI )",
        rb"riff\x2e\x91\xcf\x11",
        rb"caff\0\x01\0\0desc",
        rb"\.snd\0\0..{5}\0\0\0",
        rb"NIST_1A\n",
        rb"#!AMR(?:-WB)?\n",
        rb"\0\0\0.ftyp",
        rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86\x81",  # Matroska and WebM
        rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",  # WMA
        rb"FLV\x01.\0\0\0\x09",
        rb"TTA1\x01\0.\0",
        rb"Creative Voice File",
        rb"nut/multimedia container",
    )
]
_MARK = re.compile(rb"ID3[\2-\4]\0|#!AMR|....ftyp|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75", re.DOTALL)
_ID3 = re.compile(rb"ID3[\2-\4]\0(.)([\0-\x7f]{4})", re.DOTALL)
_ID3_FOOTER = 0x10  # a flag
_MAX_OGG_PAGE = 65_307
_LAST_OGG_PAGE = 4  # a flag
_TS_PACKET_BYTES = 188
AAC, _AAC_HEADER_BYTES = re.compile(rb"\xff[\xf1\xf9]"), 7
_AMR_TRACK = re.compile(rb"stsd\0{7}\x01\0\0..(?:samr|sawb)", re.DOTALL)
_AMR_FRAME_BYTES = {  # by frame type; 0: there is no such type
    b"#!AMR\n": (13, 14, 16, 18, 20, 21, 27, 32, 6, 0, 0, 0, 0, 0, 0, 1),
    b"#!AMR-WB\n": (18, 24, 33, 37, 41, 47, 51, 59, 61, 6, 0, 0, 0, 0, 1, 1),
}


def is_marked(start: bytes) -> bool:
    """Whether a file that starts so cannot be bare samples."""
    return _MARK.match(start) is not None


def has_signature(start: bytes) -> bool:
    return any(signature.match(start) for signature in _SIGNATURES)


def id3_size(start: bytes) -> int:
    """Of the ID3v2 tag that starts with these ten bytes or more; 0 if none does."""
    if not (tag := _ID3.match(start)):
        return 0
    size = sum(byte << 7 * place for place, byte in enumerate(tag[2][::-1]))
    return size + (20 if tag[1][0] & _ID3_FOOTER else 10)


def after_tags(file: BufferedReader, offset: int) -> int:
    while size := id3_size(bytes_at(file, offset, 10)):
        offset += size
    return offset


def parts(path: str) -> list[range]:
    """The bytes of each joined file, without the ID3 tags around it."""
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        first = after_tags(file, 0)
        if first >= size:
            raise cut_off("it ends before its first sample")
        head = bytes_at(file, first, SIGNATURE_BYTES)
        signature = next((known for known in _SIGNATURES if known.match(head)), None)
        starts = list(find(file, signature, first)) if signature else [first]
        if head.startswith(b"OggS"):  # streams that play together have adjacent first pages
            adjacent = {at + _ogg_page_size(bytes_at(file, at, 300)) for at in starts}
            starts = [at for at in starts if at not in adjacent]
        tags = find(file, _ID3, first) if len(starts) > 1 else ()
        tag_before = {after_tags(file, at): at for at in reversed(list(tags))}
        return [
            _without_last_tag(file, range(start, tag_before.get(stop, stop)))
            for start, stop in pairwise([*starts, size])
        ]


def find(file: BufferedReader, pattern: re.Pattern[bytes], offset: int) -> Iterator[int]:
    """The offset of each match from `offset` on."""
    while data := bytes_at(file, offset, _CHUNK_BYTES + SIGNATURE_BYTES):
        for match in pattern.finditer(data):
            if match.start() < _CHUNK_BYTES:
                yield offset + match.start()
        offset += _CHUNK_BYTES


def chunks(path: str, span: range) -> Iterator[bytes]:
    with open(path, "rb") as file:
        for offset in span[::_CHUNK_BYTES]:
            yield bytes_at(file, offset, min(_CHUNK_BYTES, span.stop - offset))


def bytes_at(file: BufferedReader, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def holds_amr(path: str) -> bool:
    with open(path, "rb") as file:
        head = file.read(8)
        return head.startswith(b"#!AMR") or (head[4:] == b"ftyp" and any(find(file, _AMR_TRACK, 0)))


def check_end(path: str) -> None:
    """For the formats whose decoders take a cut for the end."""
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        head = file.read(4 * _TS_PACKET_BYTES)
        if head.startswith(b"OggS"):
            tail = bytes_at(file, max(0, size - _MAX_OGG_PAGE), _MAX_OGG_PAGE)
            page = tail[tail.rfind(b"OggS\0") :]
            if len(page) < _ogg_page_size(page) or not page[5] & _LAST_OGG_PAGE:
                raise cut_off("its last Ogg page is missing")
        elif head.startswith(b"riff"):  # Wave64, whose sizes are rounded up to 8 bytes
            if size + 8 < (promised := int.from_bytes(head[16:24], "little")) < 1 << 62:
                raise cut_off(f"its header promises {promised:,} bytes, and {size:,} are there")
        elif head.startswith(b"FLV\x01"):  # each tag, of 11 bytes and its data, ends in its size
            last = int.from_bytes(bytes_at(file, size - 4, 4), "big")
            if int.from_bytes(bytes_at(file, max(0, size - last - 3), 3), "big") + 11 != last:
                raise cut_off("it ends inside an FLV tag")
        elif head[::_TS_PACKET_BYTES] == b"GGGG" and size % _TS_PACKET_BYTES:
            raise cut_off("it ends inside a transport packet")
        elif AAC.match(head) and head[:3] in bytes_at(file, max(0, size - _AAC_HEADER_BYTES), 8):
            raise cut_off("it ends inside an AAC header")  # ffmpeg notices any later cut
        for mark, frame_bytes in _AMR_FRAME_BYTES.items():
            if head.startswith(mark):
                file.seek(len(mark))
                _check_amr_frames(file, frame_bytes)


def open_caf_length(path: str) -> int | None:
    """Where a CAF file leaves the length of its samples open, as a recorder on a pipe does."""
    with open(path, "rb") as file:
        if file.read(4) != b"caff":
            return None
        offset = 8
        while len(chunk := bytes_at(file, offset, 12)) == 12:
            size = int.from_bytes(chunk[4:], "big", signed=True)
            if chunk.startswith(b"data") or not 0 <= size < 1 << 32:
                return offset + 4 if size == -1 else None
            offset += 12 + size
    return None


def after_ogg_pages(file: BufferedReader, offset: int) -> int:
    while (page := bytes_at(file, offset, 300)).startswith(b"OggS"):
        offset += _ogg_page_size(page)
    return offset


def _check_amr_frames(file: BufferedReader, bytes_of_type: tuple[int, ...]) -> None:
    while header := file.read(1):
        if not (size := bytes_of_type[header[0] >> 3 & 15]):
            raise damaged(f"no AMR frame starts at byte {file.tell():,}")
        if len(file.read(size - 1)) < size - 1:
            raise cut_off("it ends inside an AMR frame")


def _ogg_page_size(page: bytes) -> int:
    segments = page[26] if len(page) > 26 else 0
    return 27 + segments + sum(page[27 : 27 + segments])


def _without_last_tag(file: BufferedReader, span: range) -> range:
    """An ID3v1 tag is the last 128 bytes. Its unused room is zeros or spaces, unlike samples."""
    tag = bytes_at(file, max(0, span.stop - 128), 128)
    return span[:-128] if re.match(rb"TAG.*[\0 ]{4}", tag, re.DOTALL) and len(span) > 128 else span
