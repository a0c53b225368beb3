"""FLAC, Ogg, MP3, AIFF, SPHERE and whatever else libsndfile reads."""

import os
import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO

import soundfile

from digitwire_client.audio.blocks import (
    BLOCK_SAMPLES,
    Block,
    Recording,
    UnsupportedError,
    check_channels,
    cut_off,
    damaged,
)
from digitwire_client.audio.formats.pcm import UNKNOWN_SIZE, check_length
from digitwire_client.audio.formats.signatures import MPEG_FRAMES, joined
from digitwire_shared.errors import InputError

_UNKNOWN_FRAMES = 1 << 62
_GSM_FRAME_BYTES = 33
_GSM_MARK = 0xD  # Each frame starts with these four bits.
# libsndfile shortens a length to what the file holds, and gives the stated one only in its log.
_SHORTENED = re.compile(r"(?:SSND|data|Data Size|riff) *: (\d+) \(should be (\d+)\)")


class _ForwardFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """soundfile otherwise seeks after each read, which upsets the lossy decoders."""
        return False


@contextmanager
def decode(path: str) -> Iterator[Recording]:
    with FileIO(path) as file:
        sphere = re.match(rb"NIST_1A.*sample_count -i (\d+)", file.read(1024), re.DOTALL)
        file.seek(0)
        with _open(file) as sound:
            for promised, present in _SHORTENED.findall(sound.extra_info):
                if int(present) + 1 < int(promised) < UNKNOWN_SIZE:
                    raise cut_off(f"its header promises {promised} bytes, and {present} are there")
            frames = int(sphere[1]) if sphere else sound.frames
            yield Recording(sound.samplerate, _blocks(sound, frames, file))


@contextmanager
def decode_mp3(path: str, offset: int) -> Iterator[Recording]:
    """`offset` is that of the first frame.

    libsndfile guesses a length that a file does not state, and stops there. In a pipe it cannot
    guess, so it reads to the end.
    """
    reading_end, writing_end = os.pipe()

    def feed() -> None:
        with suppress(OSError), open(writing_end, "wb") as pipe, open(path, "rb") as file:
            file.seek(offset)
            shutil.copyfileobj(file, pipe)

    threading.Thread(target=feed, name="digitwire-mp3", daemon=True).start()
    with FileIO(reading_end) as pipe, _open(pipe) as sound:
        yield Recording(sound.samplerate, _blocks(sound, sound.frames, pipe))


@contextmanager
def decode_gsm(path: str) -> Iterator[Recording]:
    """Bare GSM 06.10 frames."""
    with open(path, "rb") as file:
        while frames := file.read(1000 * _GSM_FRAME_BYTES):
            if any(byte >> 4 != _GSM_MARK for byte in frames[::_GSM_FRAME_BYTES]):
                raise InputError("it is named .gsm, but is damaged or does not hold GSM frames")
            if len(frames) % _GSM_FRAME_BYTES:
                raise cut_off("it ends inside a GSM frame")
    with _ForwardFile(os.fsencode(path), "r", 8000, 1, "GSM610", format="RAW") as sound:
        yield Recording(sound.samplerate, _blocks(sound, 0))


def _open(file: FileIO) -> soundfile.SoundFile:
    """Opens by descriptor, so that the content names the format and the extension does not."""
    try:
        return _ForwardFile(os.dup(file.fileno()))
    except soundfile.LibsndfileError:
        raise UnsupportedError from None


def _blocks(sound: soundfile.SoundFile, frames: int, file: FileIO | None = None) -> Iterator[Block]:
    """`frames` is the stated length. `file` shares its position with the decoder."""
    check_channels(sound.channels)
    count, size = 0, BLOCK_SAMPLES // sound.channels
    try:
        # Asked for more than is left, libsndfile would consume what follows the samples.
        while len(block := sound.read(min(size, sound.frames - count), "float32", always_2d=True)):
            count += len(block)
            yield block
    except soundfile.LibsndfileError as error:
        raise damaged(error.error_string) from None
    if file and MPEG_FRAMES.search(file.readall()):
        raise joined()
    if frames < _UNKNOWN_FRAMES:
        check_length(frames / sound.samplerate, count / sound.samplerate)
