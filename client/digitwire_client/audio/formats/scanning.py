"""Looks through a file's bytes without decoding them: signatures, tags and pages."""

import re
from collections.abc import Iterator
from io import BufferedReader

_CHUNK_BYTES = 1 << 20
SIGNATURE_BYTES = 32  # the longest below
# Each is too long to occur in samples by chance.
SIGNATURES = [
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
ID3 = re.compile(rb"ID3[\2-\4]\0(.)([\0-\x7f]{4})", re.DOTALL)
_ID3_FOOTER = 0x10  # a flag
AAC = re.compile(rb"\xff[\xf1\xf9]")
_AMR_TRACK = re.compile(rb"stsd\0{7}\x01\0\0..(?:samr|sawb)", re.DOTALL)


def is_marked(start: bytes) -> bool:
    """Whether a file that starts so cannot be bare samples."""
    return _MARK.match(start) is not None


def has_signature(start: bytes) -> bool:
    return any(signature.match(start) for signature in SIGNATURES)


def id3_size(start: bytes) -> int:
    """Of the ID3v2 tag that starts with these ten bytes or more; 0 if none does."""
    if not (tag := ID3.match(start)):
        return 0
    size = sum(byte << 7 * place for place, byte in enumerate(tag[2][::-1]))
    return size + (20 if tag[1][0] & _ID3_FOOTER else 10)


def after_tags(file: BufferedReader, offset: int) -> int:
    while size := id3_size(bytes_at(file, offset, 10)):
        offset += size
    return offset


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


def ogg_page_size(page: bytes) -> int:
    segments = page[26] if len(page) > 26 else 0
    return 27 + segments + sum(page[27 : 27 + segments])
