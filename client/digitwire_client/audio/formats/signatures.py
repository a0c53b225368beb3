"""The bytes with which audio files start.

They tell a file from bare samples. They also show where files were joined with `cat`, which must
be refused, because most decoders stop after the first without a word.
"""

import re
from collections.abc import Container
from mmap import mmap

from digitwire_shared.errors import InputError

SIGNATURE_BYTES = 48  # This many bytes hold the longest signature.
_PATTERNS = {  # Each is too long to occur in samples by chance.
    "wav": rb"R(?:IFF|F64)....WAVE",
    "ogg": rb"OggS\0\x02\0{8}",
    "flac": rb"fLaC[\0\x80]\0\0\x22",
    "aiff": rb"FORM....AIF[FC]",
    "rifx": rb"RIFX....WAVE",
    "wave64": rb"riff\x2e\x91\xcf\x11",
    "caf": rb"caff\0\x01\0\0desc",
    "au": rb"\.snd\0\0..{5}\0\0\0",
    "sphere": rb"NIST_1A\n",
    "mp3": rb"\xff[\xe2-\xfb]..\0{9,34}(?:Xing|Info)\0\0\0",  # Most encoders write this frame.
    "avi": rb"RIFF....AVI ",
    "amr": rb"#!AMR(?:-WB)?\n",
    "mp4": rb"\0\0\0.ftyp",
    "matroska": rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86\x81",
    "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "flv": rb"FLV\x01.\0\0\0\x09",
    "tta": rb"TTA1\x01\0.\0",
    "voc": rb"Creative Voice File",
}
_SIGNATURES = {name: re.compile(pattern, re.DOTALL) for name, pattern in _PATTERNS.items()}
# AAC and the other MP3s are known by a header that recurs at a frame's distance.
MPEG_FRAMES = re.compile(rb"(\xff[\xe2\xe3\xf1-\xf3\xf9-\xfb])(?>.{8,1500}?\1){5}", re.DOTALL)
MPEG_FRAMES_BYTES = 8000  # This many bytes hold any match.
_ID3 = re.compile(rb"ID3[\2-\4]\0(.)([\0-\x7f]{4})", re.DOTALL)
_ID3_FOOTER_FLAG = 0x10


def format_of(start: bytes) -> str | None:
    return next((name for name, mark in _SIGNATURES.items() if mark.match(start)), None)


def is_file_start(start: bytes) -> bool:
    """Whether these bytes open an audio file, and so are not bare samples."""
    return bool(format_of(start) or id3_size(start) or MPEG_FRAMES.match(start))


def id3_size(start: bytes) -> int:
    """The length of the ID3v2 tag that starts with these ten bytes or more, or 0 if none does."""
    if not (tag := _ID3.match(start)):
        return 0
    size = sum(byte << 7 * place for place, byte in enumerate(tag[2][::-1]))
    return size + (20 if tag[1][0] & _ID3_FOOTER_FLAG else 10)


def refuse_another_file(data: bytes | mmap, offset: int, allowed: Container[str]) -> None:
    """Raises if a file of a format that is not `allowed` starts at or after `offset`."""
    if any(mark.search(data, offset) for name, mark in _SIGNATURES.items() if name not in allowed):
        raise joined()


def joined() -> InputError:
    return InputError("it holds several files that were joined: give each of them by itself")
