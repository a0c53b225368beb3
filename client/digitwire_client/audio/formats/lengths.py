"""Whether a file is as long as its container says. Decoders take many a cut for the end."""

import os
import re
import struct
from collections.abc import Callable
from io import BufferedReader

from digitwire_client.audio.blocks import cut_off, damaged
from digitwire_client.audio.formats.scanning import AAC, bytes_at, ogg_page_size

_MAX_OGG_PAGE = 65_307
_LAST_OGG_PAGE = 4  # a flag
_TS_PACKET_BYTES = 188
_AAC_HEADER_BYTES = 7
_SLACK = 8  # bytes; writers differ in their padding, and in whether a size counts its own header
_OPEN_SIZE = 0x7F00_0000  # recorders that cannot seek write about 2**31 or 2**32
_AMR_FRAME_BYTES = {  # by frame type; 0: there is no such type
    b"#!AMR\n": (13, 14, 16, 18, 20, 21, 27, 32, 6, 0, 0, 0, 0, 0, 0, 1),
    b"#!AMR-WB\n": (18, 24, 33, 37, 41, 47, 51, 59, 61, 6, 0, 0, 0, 0, 1, 1),
}


def check_end(path: str) -> None:
    """For the formats whose decoders take a cut for the end."""
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        head = file.read(4 * _TS_PACKET_BYTES)
        for mark, stated_size in _STATED_SIZES.items():
            if re.match(mark, head, re.DOTALL) and size + _SLACK < (stated := stated_size(file)):
                raise cut_off(f"its header promises {stated:,} bytes, and {size:,} are there")
        if head.startswith(b"wvpk"):
            _check_wavpack_blocks(file)
        elif head.startswith(b"OggS"):
            tail = bytes_at(file, max(0, size - _MAX_OGG_PAGE), _MAX_OGG_PAGE)
            page = tail[tail.rfind(b"OggS\0") :]
            if len(page) < ogg_page_size(page) or not page[5] & _LAST_OGG_PAGE:
                raise cut_off("its last Ogg page is missing")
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
        offset, size = _caf_data(file) if file.read(4) == b"caff" else (0, 0)
    return offset + 4 if size == -1 else None


def _caf_data(file: BufferedReader) -> tuple[int, int]:
    """The offset and the size of the chunk of samples."""
    offset = 8
    while len(chunk := bytes_at(file, offset, 12)) == 12:
        size = int.from_bytes(chunk[4:], "big", signed=True)
        if chunk.startswith(b"data") or not 0 <= size < 1 << 32:
            return offset, size
        offset += 12 + size
    return 0, 0


def _number_at(file: BufferedReader, offset: int, layout: str) -> int:
    """0 past the end of the file."""
    size = struct.calcsize(layout)
    data = bytes_at(file, offset, size) if offset < os.fstat(file.fileno()).st_size else b""
    return struct.unpack(layout, data)[0] if len(data) == size else 0


def _avi_size(file: BufferedReader) -> int:
    """A long video is several RIFF chunks."""
    end = 0
    while bytes_at(file, end, 4) == b"RIFF":
        if (size := _number_at(file, end + 4, "<I")) >= _OPEN_SIZE:
            return 0
        end += 8 + size + size % 2
    return end


def _mp4_size(file: BufferedReader) -> int:
    """To the end of the last box of samples or tables. Phones append data that is no box."""
    offset = end = 0
    while size := _number_at(file, offset, ">I"):
        name = bytes_at(file, offset + 4, 4)
        offset += max(8, _number_at(file, offset + 8, ">Q") if size == 1 else size)
        if name in (b"mdat", b"moov", b"moof") and size != 0xFFFF_FFFF:
            end = offset
    return end


def _matroska_size(file: BufferedReader) -> int:
    """A header, then the segment. Each has a name of four bytes, and a size of one to eight."""
    end = 0
    for _ in range(2):
        data = bytes_at(file, end + 4, 8).ljust(8, b"\xff") if end < 1 << 32 else b"\xff"
        width = 9 - max(data[0], 1).bit_length()
        unknown = (1 << 7 * width) - 1
        if (size := int.from_bytes(data[:width], "big") & unknown) == unknown:
            return 0
        end += 4 + width + size
    return end


def _asf_size(file: BufferedReader) -> int:
    """The header, then the data. Each states its size after a name of 16 bytes."""
    header = _number_at(file, 16, "<Q")
    return header + _number_at(file, header + 16, "<q")


def _flv_size(file: BufferedReader) -> int:
    stated = re.search(rb"\0\x08filesize\0(.{8})", bytes_at(file, 0, 4096), re.DOTALL)
    size = struct.unpack(">d", stated[1])[0] if stated else 0
    return int(size) if 0 < size < 1 << 62 else 0


def _tta_size(file: BufferedReader) -> int:
    """After a header of 22 bytes, a table holds the size of each frame of 256/245 s."""
    frame = max(1, _number_at(file, 10, "<I") * 256 // 245)
    frames = min(-(-_number_at(file, 14, "<I") // frame), 1 << 18)
    return 26 + sum(4 + _number_at(file, 22 + 4 * index, "<I") for index in range(frames))


def _realmedia_size(file: BufferedReader) -> int:
    """To the end of the chunk of packets."""
    end, name = 0, b""
    while name != b"DATA" and (size := _number_at(file, end + 4, ">I")):
        end, name = end + max(8, size), bytes_at(file, end, 4)
    return end - 18  # some writers count the chunk's header twice


def _mxf_size(file: BufferedReader) -> int:
    """The header says where the footer starts, after a length whose own width varies."""
    width = max(0, _number_at(file, 16, "B") - 0x80)
    return _number_at(file, 17 + width + 24, ">Q")


# By what a file starts with: the least size that its header states, or 0 where that is left open.
_STATED_SIZES: dict[bytes, Callable[[BufferedReader], int]] = {
    rb"RIFF....AVI ": _avi_size,
    rb"....(?:ftyp|moov|mdat|wide)": _mp4_size,
    rb"\x1a\x45\xdf\xa3": _matroska_size,
    rb"\x30\x26\xb2\x75": _asf_size,
    rb"FLV\x01": _flv_size,
    rb"TTA1": _tta_size,
    rb"\.RMF": _realmedia_size,
    rb"\x06\x0e\x2b\x34\x02\x05\x01\x01\x0d\x01\x02\x01\x01\x02": _mxf_size,
    rb"\.SoX": lambda file: _number_at(file, 4, "<I") + 4 * _number_at(file, 8, "<Q"),
    rb"caff": lambda file: sum(_caf_data(file)),
    rb"riff": lambda file: size if (size := _number_at(file, 16, "<Q")) < 1 << 62 else 0,  # Wave64
}


def _check_wavpack_blocks(file: BufferedReader) -> None:
    promised, present, offset = _number_at(file, 12, "<i"), 0, 0  # samples; -1: unknown
    while bytes_at(file, offset, 4) == b"wvpk":
        first, count = (_number_at(file, offset + field, "<I") for field in (16, 20))
        present = max(present, first + count)
        offset += 8 + _number_at(file, offset + 4, "<I")
    if present < promised:
        raise cut_off(f"its header promises {promised:,} samples, and {present:,} are there")


def _check_amr_frames(file: BufferedReader, bytes_of_type: tuple[int, ...]) -> None:
    while header := file.read(1):
        if not (size := bytes_of_type[header[0] >> 3 & 15]):
            raise damaged(f"no AMR frame starts at byte {file.tell():,}")
        if len(file.read(size - 1)) < size - 1:
            raise cut_off("it ends inside an AMR frame")
