"""Whether a file is as long as its container says. Decoders take many a cut for the end."""

import os
from io import BufferedReader

from digitwire_client.audio.blocks import cut_off, damaged
from digitwire_client.audio.formats.scanning import AAC, bytes_at, ogg_page_size

_MAX_OGG_PAGE = 65_307
_LAST_OGG_PAGE = 4  # a flag
_TS_PACKET_BYTES = 188
_AAC_HEADER_BYTES = 7
_AMR_FRAME_BYTES = {  # by frame type; 0: there is no such type
    b"#!AMR\n": (13, 14, 16, 18, 20, 21, 27, 32, 6, 0, 0, 0, 0, 0, 0, 1),
    b"#!AMR-WB\n": (18, 24, 33, 37, 41, 47, 51, 59, 61, 6, 0, 0, 0, 0, 1, 1),
}


def check_end(path: str) -> None:
    """For the formats whose decoders take a cut for the end."""
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        head = file.read(4 * _TS_PACKET_BYTES)
        if head.startswith(b"OggS"):
            tail = bytes_at(file, max(0, size - _MAX_OGG_PAGE), _MAX_OGG_PAGE)
            page = tail[tail.rfind(b"OggS\0") :]
            if len(page) < ogg_page_size(page) or not page[5] & _LAST_OGG_PAGE:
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


def _check_amr_frames(file: BufferedReader, bytes_of_type: tuple[int, ...]) -> None:
    while header := file.read(1):
        if not (size := bytes_of_type[header[0] >> 3 & 15]):
            raise damaged(f"no AMR frame starts at byte {file.tell():,}")
        if len(file.read(size - 1)) < size - 1:
            raise cut_off("it ends inside an AMR frame")
