"""Chooses a decoder by what a file holds. Its name counts only where a format has no header."""

import io
import os
import re
import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

from digitwire_client.audio.blocks import Recording, UnsupportedError
from digitwire_client.audio.formats import ffmpeg, joined, lengths, mp3, scanning, wav
from digitwire_client.audio.formats.pcm import PcmFormat, Reader, read_pcm
from digitwire_shared.errors import InputError

STANDARD_INPUT = 0  # in place of a path
_SNDFILE = re.compile(rb"fLaC|OggS|FORM|NIST_1A|RIFX|riff|caff|\.snd")
_PCM_OF_SUFFIX = {  # as Asterisk and sox name them
    **dict.fromkeys((".ulaw", ".ulw", ".ul", ".mu", ".mulaw"), PcmFormat("mulaw", 8000)),
    **dict.fromkeys((".alaw", ".alw", ".al"), PcmFormat("alaw", 8000)),
    **dict.fromkeys((".sln", ".slin"), PcmFormat("s16le", 8000)),
    **{f".sln{k}": PcmFormat("s16le", 1000 * k) for k in (12, 16, 24, 32, 48, 96, 192)},
    ".sln44": PcmFormat("s16le", 44_100),
}
_DEMUXER_OF_SUFFIX = {".g722": "g722", ".g729": "g729"}
_AUDIO_SUFFIXES = (
    ".wav", ".wave", ".wav49", ".rf64", ".w64", ".aif", ".aiff", ".aifc", ".sph", ".nist", ".au",
    ".snd", ".caf", ".voc", ".raw", ".pcm", ".flac", ".wv", ".ape", ".tta", ".ogg", ".oga", ".opus",
    ".spx", ".mp2", ".mp3", ".m4a", ".m4b", ".aac", ".ac3", ".eac3", ".wma", ".mka", ".weba", ".ra",
    ".amr", ".awb", ".3ga", ".dss", *_PCM_OF_SUFFIX, *_DEMUXER_OF_SUFFIX, ".gsm",
    ".mp4", ".m4v", ".mov", ".3gp", ".3g2", ".webm", ".mkv", ".avi", ".wmv", ".asf", ".flv", ".ogv",
    ".mpg", ".mpeg", ".ts", ".mts", ".m2ts", ".nut",
)  # fmt: skip


def audio_files(folder: str) -> Iterator[str]:
    """Those in and below it."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(names):
            if name.lower().endswith(_AUDIO_SUFFIXES) and not name.startswith("."):
                yield os.path.join(parent, name)


def read_recordings(
    path: str | int, raw: PcmFormat | None = None
) -> Generator[Recording, None, None]:
    """One, or one for each of several files that were joined. Drain each before the next.

    `raw` describes a file that has no header.
    """
    suffix = os.path.splitext(path)[1].lower() if isinstance(path, str) else ""
    try:
        try:
            file = io.FileIO(path, closefd=path != STANDARD_INPUT)
        except ValueError as error:
            raise InputError(f"cannot read it: {error}") from None
        with file:
            name = path if isinstance(path, str) and file.seekable() else None
            yield from _stream(Reader(file.read), raw, suffix, name)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None


def is_file_start(start: bytes) -> bool:
    """Whether these bytes open an audio file, and so are not bare samples."""
    marked = wav.is_wav(start) or scanning.has_signature(start) or scanning.id3_size(start)
    return bool(marked) or mp3.opens(start)


def read_content(chunks: Iterable[bytes]) -> Generator[Recording, None, None]:
    """As `read_recordings`, from a file's bytes."""
    rest = filter(None, chunks)
    yield from _stream(Reader(lambda _: next(rest, b"")))


def _stream(
    reader: Reader, raw: PcmFormat | None = None, suffix: str = "", path: str | None = None
) -> Iterator[Recording]:
    """WAV and raw PCM are read as they arrive. The other decoders seek, in `path` or a copy."""
    start = reader.peek(12)
    if not start:
        raise InputError("the file is empty")
    if _SNDFILE.match(start):
        raw, suffix = None, ""
    elif scanning.is_marked(start):
        suffix = ""
    if wav.is_wav(start):
        yield from _wavs(reader)
    elif raw := raw or _PCM_OF_SUFFIX.get(suffix):
        yield Recording(raw.rate, read_pcm(reader, raw))
    elif path:
        yield from _stored(os.path.realpath(path), suffix)
    else:
        with _on_disk(reader.chunks()) as copy:
            yield from _stored(copy, suffix)


def _wavs(reader: Reader) -> Iterator[Recording]:
    while wav.is_wav(reader.peek(12)):
        header = wav.read_header(reader)
        data = wav.read_data(reader, header)
        if format := header.format:
            yield Recording(format.rate, format.blocks(data))
        elif header.holds_mp3:
            with _on_disk(data) as path:
                yield from _stored(path)
        else:
            with _on_disk([header.bare], data) as path:
                wav.state_length(path, header)
                yield from _decoded(path)
    if wav.file_follows(reader):
        with _on_disk(reader.chunks()) as path:
            yield from _stored(path)


def _stored(path: str, suffix: str = "") -> Iterator[Recording]:
    if suffix == ".gsm":
        yield from _sndfile().read_gsm(path)
    elif suffix in _DEMUXER_OF_SUFFIX:
        yield from ffmpeg.read(path, _DEMUXER_OF_SUFFIX[suffix])
    elif len(spans := joined.runs_of_one_format(path)) > 1:
        for span in spans:
            with _on_disk(scanning.chunks(path, span)) as part:
                yield from read_recordings(part)
    elif mp3.is_mp3(path):
        for chunks in mp3.parts(path):
            with _on_disk(chunks) as part:
                yield from _decoded(part)
    else:
        for span in joined.parts(path):
            if len(span) == os.path.getsize(path):
                yield from _container(path)
            else:
                with _on_disk(scanning.chunks(path, span)) as part:
                    yield from _container(part)


def _container(path: str) -> Iterator[Recording]:
    lengths.check_end(path)
    if offset := lengths.open_caf_length(path):
        samples = range(offset + 8, os.path.getsize(path))
        head, length = scanning.chunks(path, range(offset)), len(samples).to_bytes(8, "big")
        with _on_disk(head, [length], scanning.chunks(path, samples)) as stated:
            yield from _decoded(stated)
        return
    with open(path, "rb") as file:
        start = file.read(scanning.SIGNATURE_BYTES)
    if _SNDFILE.match(start):
        yield from _decoded(path)
    else:
        yield from ffmpeg.read(path, known=scanning.has_signature(start))


def _decoded(path: str) -> Iterator[Recording]:
    """A format that libsndfile knows, though perhaps not with this codec."""
    try:
        yield from _sndfile().read(path)
    except UnsupportedError:
        yield from ffmpeg.read(path, known=True)


def _sndfile() -> ModuleType:
    """Imported on demand: most devices read only WAV, and start faster without it."""
    from digitwire_client.audio.formats import sndfile

    return sndfile


@contextmanager
def _on_disk(*sources: Iterable[bytes]) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "audio")
        with open(path, "wb") as copy:
            for chunks in sources:
                copy.writelines(chunks)
        yield path
