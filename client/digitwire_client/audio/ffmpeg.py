"""M4A, WebM and other containers, decoded by the ffmpeg program."""

import io
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from digitwire_client.audio import wav
from digitwire_client.audio.pcm import Reader, read_pcm
from digitwire_client.audio.recording import Block, Recording
from digitwire_shared.errors import InputError


def available() -> bool:
    return shutil.which("ffmpeg") is not None


@contextmanager
def open_recording(path: str, demuxer: str, name: str) -> Iterator[Recording]:
    """`path` is absolute. With the demuxer fixed, no file can pose as a playlist of others."""
    if not available():
        raise InputError(f"{name} audio needs the ffmpeg program, which is not installed")
    command = ["ffmpeg", "-v", "error", "-protocol_whitelist", "file", "-f", demuxer]
    command += ["-i", f"file:{path}", "-map", "0:a:0", "-c:a", "pcm_f32le", "-f", "wav", "-"]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            command, bufsize=0, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log
        ) as process,
    ):

        def check() -> None:
            status = process.wait()
            log.seek(0)
            complaint = log.readline(300).decode(errors="replace").strip()
            if "matches no streams" in complaint:
                raise InputError(f"the {name} file holds no audio")
            if status or complaint:  # ffmpeg succeeds on a cut-off file, but says so
                cause = re.sub(r"^\[.*?\] ", "", complaint) or f"ffmpeg ended with {status}"
                raise InputError(f"the {name} audio is damaged or cut off: {cause}")

        def blocks() -> Iterator[Block]:
            assert format is not None
            yield from read_pcm(reader, format)
            check()

        try:
            reader = Reader(cast(io.FileIO, process.stdout))
            if not reader.peek(12):
                check()
            format = wav.read_header(reader).format
            assert format is not None
            yield Recording(format.rate, blocks())
        finally:
            process.kill()
