"""FLAC, Ogg, MP3, AIFF, SPHERE and whatever else libsndfile reads."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

import soundfile

from digitwire_client.audio.recording import (
    BLOCK_SAMPLES,
    Block,
    Recording,
    check_channels,
    cut_off,
)
from digitwire_shared.errors import InputError

_UNKNOWN_LENGTH = 1 << 62
_MAX_OGG_PAGE = 65_307
_LAST_OGG_PAGE = 4  # a flag
# How libsndfile logs a chunk of samples that it had to shorten.
_SHORTENED = re.compile(r"(?:SSND|data|Data Size) *: (\d+) \(should be (\d+)\)")


class _ForwardFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """soundfile otherwise seeks after each read, which upsets the lossy decoders."""
        return False


@contextmanager
def open_recording(file: io.FileIO) -> Iterator[Recording]:
    start = _bytes_at(file, 0, 1024)
    if start.startswith(b"OggS"):
        _check_ogg_end(file)
    file.seek(0)
    try:
        # By descriptor, so that the content names the format and the extension does not.
        sound = _ForwardFile(os.dup(file.fileno()))
    except soundfile.LibsndfileError as error:
        raise InputError(f"the audio is damaged or cut off: {error.error_string}") from None
    with sound:
        check_channels(sound.channels)
        for promised, present in _SHORTENED.findall(sound.extra_info):
            if int(present) + 1 < int(promised) < 0x7F00_0000:
                raise cut_off(f"its header promises {promised} bytes, and {present} are there")
        count = re.search(rb"sample_count -i (\d+)", start) if sound.format == "NIST" else None
        length = int(count[1]) if count else sound.frames
        estimated = sound.format == "MP3" and not states_mp3_length(file)
        promised = 0 if estimated or length > _UNKNOWN_LENGTH else length
        yield Recording(sound.samplerate, _blocks(sound, promised))


def states_mp3_length(file: io.FileIO) -> bool:
    """Without this, libsndfile guesses the length from the first frame, and stops there."""
    tag = _bytes_at(file, 0, 10)
    skip = sum(b << 7 * i for i, b in enumerate(tag[:5:-1])) if tag.startswith(b"ID3") else 0
    return re.search(b"Xing|Info", _bytes_at(file, skip, 100)) is not None


def _blocks(sound: soundfile.SoundFile, promised: int) -> Iterator[Block]:
    count = 0
    while True:
        try:
            block = sound.read(BLOCK_SAMPLES // sound.channels, "float32", always_2d=True)
        except soundfile.LibsndfileError as error:
            raise InputError(f"the audio is damaged or cut off: {error.error_string}") from None
        if not len(block):
            break
        count += len(block)
        yield block
    missing = (promised - count) / sound.samplerate
    if missing > 0.1:  # lossy decoders disagree with encoders by a frame or two
        raise cut_off(f"the last {missing:.1f} s of it are missing")


def _check_ogg_end(file: io.FileIO) -> None:
    size = os.fstat(file.fileno()).st_size
    tail = _bytes_at(file, max(0, size - _MAX_OGG_PAGE), _MAX_OGG_PAGE)
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) > 27 and page[5] & _LAST_OGG_PAGE:
        lengths = page[27 : 27 + page[26]]
        if len(page) >= 27 + page[26] + sum(lengths):
            return
    raise cut_off("its last Ogg page is missing")


def _bytes_at(file: io.FileIO, offset: int, size: int) -> bytes:
    position = file.tell()
    file.seek(offset)
    data = file.read(size)
    file.seek(position)
    return data
