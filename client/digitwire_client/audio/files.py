"""Chooses a decoder by what a file holds, never by its name."""

import io
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

from digitwire_client.audio import ffmpeg, wav
from digitwire_client.audio.pcm import PcmFormat, Reader, read_pcm
from digitwire_client.audio.recording import Recording
from digitwire_shared.errors import InputError

STANDARD_INPUT = 0  # in place of a path
_MP3 = re.compile(rb"ID3|\xff[\xe2\xe3\xf2\xf3\xfa\xfb][\x10-\xef]")
_SNDFILE = re.compile(rb"fLaC|OggS|FORM|NIST_1A|RIFX|riff|caff|\.snd")
_FFMPEG = {  # (demuxer, name) by how the file starts
    rb"....ftyp": ("mov", "M4A"),
    rb"\x1a\x45\xdf\xa3": ("matroska", "WebM"),
    rb"#!AMR": ("amr", "AMR"),
    rb"\x30\x26\xb2\x75": ("asf", "WMA"),
    rb"\xff[\xf1\xf9][\x40-\x7f]": ("aac", "AAC"),
}


@contextmanager
def open_recording(path: str | int, raw: PcmFormat | None = None) -> Iterator[Recording]:
    """`raw` describes a file that has no header."""
    try:
        with ExitStack() as stack:
            try:
                file = stack.enter_context(io.FileIO(path, closefd=path != STANDARD_INPUT))
            except ValueError as error:
                raise InputError(f"cannot read it: {error}") from None
            yield stack.enter_context(_decoder(Reader(file), raw, stack))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None


def _decoder(
    reader: Reader, raw: PcmFormat | None, stack: ExitStack
) -> AbstractContextManager[Recording]:
    start = reader.peek(12)
    if not start:
        raise InputError("the file is empty")
    if wav.is_wav(start):
        header = wav.read_header(reader)
        if format := header.format:
            samples = wav.read_samples(reader, format, header.size)
            return nullcontext(Recording(format.rate, samples))
        return _sndfile().open_recording(_on_disk(reader, header.raw, stack))
    if raw and not _SNDFILE.match(start):
        return nullcontext(Recording(raw.rate, read_pcm(reader, raw)))
    for pattern, (demuxer, name) in _FFMPEG.items():
        if re.match(pattern, start, re.DOTALL):
            return ffmpeg.open_recording(_path_of(_on_disk(reader, b"", stack)), demuxer, name)
    if not (_MP3.match(start) or _SNDFILE.match(start)):
        raise InputError(
            "not a known audio format; if it is raw PCM, state its format, "
            "as in --raw s16le --rate 16000"
        )
    file = _on_disk(reader, b"", stack)
    if _MP3.match(start) and ffmpeg.available() and not _sndfile().states_mp3_length(file):
        return ffmpeg.open_recording(_path_of(file), "mp3", "MP3")
    return _sndfile().open_recording(file)


def _sndfile() -> Any:
    """Imported on demand: most devices read only WAV, and start faster without it."""
    from digitwire_client.audio import sndfile

    return sndfile


def _on_disk(reader: Reader, consumed: bytes, stack: ExitStack) -> io.FileIO:
    """These decoders seek, so what comes through a pipe is copied to a temporary file."""
    if isinstance(reader.file.name, str) and reader.file.seekable():
        return reader.file
    path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "audio")
    with open(path, "wb") as copy:
        copy.write(consumed)
        while data := reader.read(1 << 16):
            copy.write(data)
    return stack.enter_context(io.FileIO(path))


def _path_of(file: io.FileIO) -> str:
    return os.path.realpath(str(file.name))
