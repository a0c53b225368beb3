"""Chooses a decoder by what a file holds. Its name counts only where a format has no header."""

import io
import mmap
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from digitwire_client.audio.blocks import Recording, UnsupportedError, cut_off
from digitwire_client.audio.formats import ffmpeg, signatures, wav
from digitwire_client.audio.formats.pcm import PcmFormat, Reader
from digitwire_client.audio.formats.signatures import SIGNATURE_BYTES, format_of, id3_size
from digitwire_shared.errors import InputError

STANDARD_INPUT = 0  # This stands in place of a path.
_SNDFILE_FORMATS = ("wav", "ogg", "flac", "aiff", "rifx", "wave64", "caf", "au", "sphere")
_MP3_START = re.compile(rb"\0*(\xff[\xe2\xe3\xf2\xf3\xfa\xfb])")
_ID3V1 = re.compile(rb"TAG.*[\0 ]{4}", re.DOTALL)  # Unlike samples, a tag has unused room.
_HEADER_BYTES = 512  # A container's header may quote the signature of a stream that it holds.
_PCM_OF_SUFFIX = {  # These are the names that Asterisk and sox give.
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
    """The audio and video files in and below a folder, leaving out hidden ones."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(names):
            if name.lower().endswith(_AUDIO_SUFFIXES) and not name.startswith("."):
                yield os.path.join(parent, name)


@contextmanager
def open_file(path: str | int, raw: PcmFormat | None = None) -> Iterator[Recording]:
    """`raw` describes a file that has no header. Reading the blocks may raise InputError too."""
    if isinstance(path, str) and "\0" in path:
        raise InputError("cannot read it: its name holds a null byte")
    suffix = os.path.splitext(path)[1].lower() if isinstance(path, str) else ""
    try:
        with io.FileIO(path, closefd=path != STANDARD_INPUT) as file, ExitStack() as stack:
            name = os.path.realpath(path) if isinstance(path, str) and file.seekable() else None
            yield _open(stack, Reader(file.read), raw, suffix, name)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None


@contextmanager
def open_content(chunks: Iterable[bytes]) -> Iterator[Recording]:
    """As `open_file`, from a file's bytes."""
    rest = filter(None, chunks)
    with ExitStack() as stack:
        yield _open(stack, Reader(lambda _: next(rest, b"")), None, "", None)


def _open(
    stack: ExitStack, reader: Reader, raw: PcmFormat | None, suffix: str, path: str | None
) -> Recording:
    """WAV and raw PCM are read as they arrive. The other decoders seek, in `path` or in a copy."""
    if not (start := reader.peek(SIGNATURE_BYTES)):
        raise InputError("the file is empty")
    if signatures.is_file_start(start):
        raw, suffix = None, ""
    if raw := raw or _PCM_OF_SUFFIX.get(suffix):
        return Recording(raw.rate, raw.blocks(reader.chunks()))
    if format_of(start) == "wav":
        header = wav.read_header(reader)
        if header.format:
            return Recording(
                header.format.rate, header.format.blocks(wav.read_data(reader, header))
            )
        path = _new_path(stack)
        wav.save_compressed(reader, header, path)
    elif not path:
        with open(path := _new_path(stack), "wb") as copy:
            copy.writelines(reader.chunks())
    try:
        return stack.enter_context(_decoder(stack, path, suffix))
    except UnsupportedError:  # libsndfile knows the container, but not this codec.
        return stack.enter_context(ffmpeg.decode(path))


def _new_path(stack: ExitStack) -> str:
    return os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "audio")


def _decoder(stack: ExitStack, path: str, suffix: str) -> AbstractContextManager[Recording]:
    # Most devices read only WAV, and start faster without libsndfile.
    from digitwire_client.audio.formats import sndfile

    if suffix == ".gsm":
        return sndfile.decode_gsm(path)
    if suffix in _DEMUXER_OF_SUFFIX:
        return ffmpeg.decode(path, _DEMUXER_OF_SUFFIX[suffix])
    if not os.path.getsize(path):
        raise cut_off("it ends before its first sample")
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = 0
        while size := id3_size(data[start : start + 10]):
            start += size
        if not (head := data[start : start + 4096]):
            raise cut_off("it ends before its first sample")
        format = format_of(head)
        quoted = ("flac", "mp3") if format in ("matroska", "avi", "flv") else ()
        signatures.refuse_another_file(data, start + _HEADER_BYTES, quoted)
        if format == "ogg":
            _check_last_ogg_page(data[data.rfind(b"OggS\0") :])
        if format in _SNDFILE_FORMATS:
            end = len(data) - 128 * bool(_ID3V1.match(data[-128:]))
            if end - start < len(data):  # libsndfile takes ID3 tags for damage, except in an MP3.
                with open(path := _new_path(stack), "wb") as copy:
                    copy.write(memoryview(data)[start:end])
            return sndfile.decode(path)
    if format in ("mp3", None) and (mp3 := _MP3_START.match(head)):
        return sndfile.decode_mp3(path, start + mp3.start(1))
    return ffmpeg.decode(path)


def _check_last_ogg_page(page: bytes) -> None:
    """Ogg states no length. Its last page has a flag instead, which decoders do not ask for."""
    segments = page[26] if len(page) > 26 else 0
    size = 27 + segments + sum(page[27 : 27 + segments])
    if len(page) < size or not page[5] & 4:
        raise cut_off("its last Ogg page is missing")
    if signatures.MPEG_FRAMES.search(page, size):
        raise signatures.joined()
