"""FLAC, Ogg, MP3, AIFF, SPHERE and whatever else libsndfile reads."""

import os
import re
from collections.abc import Iterator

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
from digitwire_shared.errors import InputError

_UNKNOWN_LENGTH = 1 << 62
_GSM_FRAME_BYTES = 33
_GSM_MARK = 0xD  # the first four bits of each frame
# How libsndfile logs a chunk of samples that it had to shorten.
_SHORTENED = re.compile(r"(?:SSND|data|Data Size) *: (\d+) \(should be (\d+)\)")


class _ForwardFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """soundfile otherwise seeks after each read, which upsets the lossy decoders."""
        return False


def read(path: str) -> Iterator[Recording]:
    with open(path, "rb", buffering=0) as file:
        start = file.read(1024)
        file.seek(0)
        try:
            # By descriptor, so that the content names the format and the extension does not.
            sound = _ForwardFile(os.dup(file.fileno()))
        except soundfile.LibsndfileError:
            raise UnsupportedError from None
    with sound:
        check_channels(sound.channels)
        for promised, present in _SHORTENED.findall(sound.extra_info):
            if int(present) + 1 < int(promised) < 0x7F00_0000:
                raise cut_off(f"its header promises {promised} bytes, and {present} are there")
        count = re.search(rb"sample_count -i (\d+)", start) if sound.format == "NIST" else None
        length = int(count[1]) if count else sound.frames
        yield Recording(sound.samplerate, _blocks(sound, 0 if length > _UNKNOWN_LENGTH else length))


def read_gsm(path: str) -> Iterator[Recording]:
    """Bare GSM 06.10 frames."""
    with open(path, "rb") as file:
        while frames := file.read(1000 * _GSM_FRAME_BYTES):
            if any(byte >> 4 != _GSM_MARK for byte in frames[::_GSM_FRAME_BYTES]):
                raise InputError("it is named .gsm, but is damaged or does not hold GSM frames")
            if len(frames) % _GSM_FRAME_BYTES:
                raise cut_off("it ends inside a GSM frame")
    with _ForwardFile(os.fsencode(path), "r", 8000, 1, "GSM610", format="RAW") as sound:
        yield Recording(sound.samplerate, _blocks(sound, 0))


def _blocks(sound: soundfile.SoundFile, promised: int) -> Iterator[Block]:
    count = 0
    while True:
        try:
            block = sound.read(BLOCK_SAMPLES // sound.channels, "float32", always_2d=True)
        except soundfile.LibsndfileError as error:
            raise damaged(error.error_string) from None
        if not len(block):
            break
        count += len(block)
        yield block
    missing = (promised - count) / sound.samplerate
    if missing > 0.1:  # lossy decoders disagree with encoders by a frame or two
        raise cut_off(f"the last {missing:.1f} s of it are missing")
