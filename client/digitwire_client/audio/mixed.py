"""Where the format changes in files that were joined, as when a stream recorder changes station.

The decoders of Ogg and MP3 take whatever follows for padding.
"""

import os
from io import BufferedReader
from itertools import pairwise

from digitwire_client.audio import containers, mp3
from digitwire_client.audio.containers import bytes_at

_OLD_ID3_BYTES, _APE_HEADER_BYTES = 128, 32


def runs_of_one_format(path: str) -> list[range]:
    """The bytes of each. Only the last may be other than Ogg or MP3."""
    with open(path, "rb") as file:
        starts, offset = [0], _after_tags(file, 0)
        format = _format_at(file, offset)
        while format in ("ogg", "mp3"):
            walk = containers.after_ogg_pages if format == "ogg" else mp3.after_frames
            offset = _after_tags(file, walk(file, offset))
            before, format = format, _format_at(file, offset)
            if format not in (None, before):
                starts.append(offset)
    return [range(*ends) for ends in pairwise([*starts, os.path.getsize(path)])]


def _format_at(file: BufferedReader, offset: int) -> str | None:
    start = bytes_at(file, offset, containers.SIGNATURE_BYTES)
    if start.startswith(b"OggS"):
        return "ogg"
    if containers.has_signature(start) or containers.AAC.match(start):
        return "other"
    return "mp3" if mp3.frames_follow(file, offset) else None


def _after_tags(file: BufferedReader, offset: int) -> int:
    while True:
        offset = containers.after_tags(file, offset)
        start = bytes_at(file, offset, _APE_HEADER_BYTES)
        if start.startswith(b"TAG"):
            offset += _OLD_ID3_BYTES
        elif start.startswith(b"APETAGEX"):
            offset += _APE_HEADER_BYTES + int.from_bytes(start[12:16], "little")
        else:
            return offset
