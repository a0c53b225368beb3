"""Whatever libsndfile does not read, video included, decoded by the ffmpeg program.

Its messages change between versions, so only its exit status and ffprobe's fields are used.
"""

import io
import logging
import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, cast

from digitwire_client.audio.blocks import Block, Recording, damaged
from digitwire_client.audio.formats.pcm import PcmFormat, Reader, check_length
from digitwire_client.audio.formats.signatures import is_file_start
from digitwire_shared.errors import InputError

Fields = dict[str, str]
Input = IO[bytes] | int

# Only these demuxers may run, since others open the files or addresses that a playlist names.
_DEMUXERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dss,dts,eac3,flac,flv,g722,g729,loas,matroska,mov,mp3,"
    "mpeg,mpegts,mxf,nistsphere,nut,ogg,rm,tta,voc,w64,wav,wv"
)
_ENTRIES = (
    "packet=pts_time,dts_time,duration_time:stream=codec_type,codec_name,sample_rate,channels"
    ":format=duration,probe_score"
)
_SURE_SCORE = 25  # ffmpeg itself trusts a guess of the format from this score, out of 100.
_OPEN_SECONDS = 10_000  # A recorder on a pipe states a length beyond this.
_OPEN_CAF = re.compile(rb"caff.*data\xff{8}", re.DOTALL)
_RAW_HINT = "if it is raw PCM, state its format, as in --raw s16le --rate 16000"

_log = logging.getLogger("digitwire")


@contextmanager
def decode(path: str, demuxer: str | None = None) -> Iterator[Recording]:
    """The first audio track. Without `demuxer`, ffmpeg looks at the content."""
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        raise InputError(
            "the file is not in a built-in format, and needs the ffmpeg program: install it with "
            f"its ffprobe, as with sudo apt install ffmpeg; {_RAW_HINT}"
        )
    with open(path, "rb") as file:
        head = file.read(8192)
    safely = ["-protocol_whitelist", "file,pipe", "-format_whitelist", _DEMUXERS]
    source = [*safely, *(["-f", demuxer] if demuxer else []), "-i", f"file:{path}"]
    container, tracks, end = _probe(*source, "-show_entries", _ENTRIES)
    if not container or not (demuxer or _number(container, "probe_score") >= _SURE_SCORE):
        if is_file_start(head):
            raise damaged("ffmpeg cannot read its header")
        raise InputError(f"not a known audio format; {_RAW_HINT}")
    # ffprobe guesses a length from a file's size. In a pipe it can only report a stated one.
    with open(path, "rb") as file:
        header = _probe(*safely, "-i", "pipe:0", "-show_entries", "format=duration", stdin=file)[0]
    if (stated := _number(header, "duration")) < end + _OPEN_SECONDS:
        check_length(stated, end)
    if not tracks:
        raise InputError("the file holds no audio")
    if len(tracks) > 1:
        _log.warning("a file has %d audio tracks, and only the first was heard", len(tracks))
    codec = tracks[0].get("codec_name", "unknown")
    rate, channels = (int(_number(tracks[0], name)) for name in ("sample_rate", "channels"))
    if not (rate and channels):
        raise damaged("ffmpeg finds no samples in it")
    format = PcmFormat("f32le", rate, channels)
    if codec.startswith("amr"):
        # The decoder takes the frames that stand for silence for errors. The filter restores them.
        options = ["-max_error_rate", "1", "-af", "aresample=async=1"]
    else:  # Any error is fatal, but a CAF of open length may end in a short packet.
        options = [] if _OPEN_CAF.match(head) else ["-xerror"]
    options += ["-map", "0:a:0", "-ar", str(rate), "-ac", str(channels), "-f", "f32le", "-"]
    with _run("ffmpeg", *source, *options) as process:

        def blocks() -> Iterator[Block]:
            yield from format.blocks(Reader(cast(io.BufferedReader, process.stdout).read1).chunks())
            if process.wait():
                raise damaged(f"ffmpeg cannot decode all of its {codec}")

        yield Recording(rate, blocks())


def _probe(
    *arguments: str, stdin: Input = subprocess.DEVNULL
) -> tuple[Fields, list[Fields], float]:
    """The container, its audio tracks, and the second at which its last packet ends."""
    container: Fields = {}
    tracks, end = [], 0.0
    with _run("ffprobe", *arguments, "-of", "compact", stdin=stdin) as process:
        for line in process.stdout or ():
            section, *pairs = line.decode(errors="replace").strip().split("|")
            fields = dict(pair.partition("=")[::2] for pair in pairs)
            if section == "packet":
                start = max(_number(fields, "pts_time"), _number(fields, "dts_time"))
                end = max(end, start + _number(fields, "duration_time"))
            elif fields.get("codec_type") == "audio" and section == "stream":
                tracks.append(fields)
            elif section == "format":
                container = fields
    return container, tracks, end


def _number(fields: Fields, name: str) -> float:
    """Gives 0 for a field that ffprobe leaves out or writes as N/A."""
    with suppress(KeyError, ValueError):
        return float(fields[name])
    return 0.0


@contextmanager
def _run(
    program: str, *arguments: str, stdin: Input = subprocess.DEVNULL
) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(
        [program, "-v", "quiet", *arguments],
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield process
        finally:
            process.kill()
