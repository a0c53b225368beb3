"""Whatever libsndfile does not read, video included, decoded by the ffmpeg program.

Its wording changes between versions. So a file is refused only for ffmpeg's status or the level of
a log line, and for a packet that it calls corrupt. All other words only choose the message.
"""

import functools
import io
import logging
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import cast

from digitwire_client.audio.blocks import Block, Recording, damaged
from digitwire_client.audio.formats import wav
from digitwire_client.audio.formats.pcm import Reader, read_pcm
from digitwire_client.audio.formats.scanning import holds_amr
from digitwire_shared.errors import InputError

# These open other files, addresses or devices that the file names, or play a script.
_INDIRECT_DEMUXERS = {
    *("concat", "hls", "applehttp", "dash", "webm_dash_manifest", "imf", "image2", "vobsub", "mlv"),
    *("sdp", "rtp", "rtsp", "sap", "lavfi", "avisynth", "vapoursynth", "dvdvideo", "libgme", "sbg"),
}
_RAW_HINT = "if it is raw PCM, state its format, as in --raw s16le --rate 16000"
_LINE = re.compile(r"(?:\[(?P<source>[^\]]+) @ \w+\] )*\[(?P<level>[a-z]+)\] (?P<text>.*)")
_AUDIO_STREAM = re.compile(r" *Stream #0:(?P<index>\d+)\S*: Audio: (?P<codec>\w+)")
_CORRUPT_PACKET = re.compile(r"(?:Packet corrupt|corrupt input packet).*stream\D{1,3}(\d+)")
_DECODER_FAILURE = re.compile("Error (while decoding|submitting packet)|Decoding error")
_SURE_SCORE = 25  # of 100; ffmpeg's own bound for a guess that it trusts

_log = logging.getLogger("digitwire")


@dataclass
class _Report:
    """What ffmpeg's log says of a run."""

    container: str = ""  # the demuxer, once it has read the header
    codec: str = ""  # of the first audio track
    tracks: list[str] = field(default_factory=list)  # the audio streams' indices
    known: bool = True  # whether the bytes showed their format
    indirect: bool = False
    undecodable: bool = False
    complaint: str = ""  # the first


def read(path: str, demuxer: str | None = None, known: bool = False) -> Iterator[Recording]:
    """`path` is absolute. Without `demuxer`, ffmpeg looks at the content.

    `known`: the file starts as audio does, so a failure to read it means damage.
    """
    if not (program := shutil.which("ffmpeg")):
        raise InputError(
            "the file is not in a built-in format, and needs the ffmpeg program: install it, as "
            f"with sudo apt install ffmpeg; {_RAW_HINT}"
        )
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        command = [program, "-hide_banner", "-nostats", "-v", "level+info", "-max_error_rate", "1"]
        command += ["-protocol_whitelist", "file"]
        command += (
            ["-f", demuxer] if demuxer else ["-format_whitelist", ",".join(_demuxers(program))]
        )
        command += ["-i", f"file:{_nameless(path, folder)}", "-map", "0:a:0", "-map_metadata", "-1"]
        if holds_amr(path):  # the pauses that its decoder skips come back as silence
            command += ["-af", "aresample=async=1"]
        command += ["-c:a", "pcm_f32le", "-f", "wav", "-"]
        with subprocess.Popen(
            command,
            bufsize=0,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=log,
            env=os.environ | {"AV_LOG_FORCE_NOCOLOR": "1"},
        ) as process:

            def check() -> None:
                status = process.wait()
                log.seek(0)
                lines = (line.decode(errors="replace") for line in log)
                _judge(_report_of(lines, _demuxers(program)), status, known)

            def blocks() -> Iterator[Block]:
                assert format is not None
                yield from read_pcm(reader, format)
                check()

            try:
                reader = Reader(cast(io.FileIO, process.stdout).read)
                if not reader.peek(12):
                    check()
                format = wav.read_header(reader).format
                assert format is not None
                yield Recording(format.rate, blocks())
            finally:
                process.kill()


@functools.cache
def _demuxers(program: str) -> list[str]:
    """Those of this ffmpeg that read nothing but the file itself."""
    listing = subprocess.run(
        [program, "-hide_banner", "-demuxers"], stdin=subprocess.DEVNULL, capture_output=True
    )
    names = re.findall(r"^ D[ Ed]+ (\w[\w,]*) ", listing.stdout.decode(errors="replace"), re.M)
    return [name for name in names if _INDIRECT_DEMUXERS.isdisjoint(name.split(","))]


def _nameless(path: str, folder: str) -> str:
    """A link with no extension and no neighbours, since ffmpeg also guesses from the name."""
    link = os.path.join(folder, "audio")
    try:
        os.symlink(path, link)
    except OSError:  # Windows allows few users a link
        shutil.copyfile(path, link)
    return link


def _report_of(lines: Iterable[str], demuxers: list[str]) -> _Report:
    report, started = _Report(), False
    problems: dict[str, str] = {}  # the first from each source
    corrupt: set[str] = set()  # streams
    for line in filter(None, map(_LINE.match, lines)):
        source, level, text = line["source"] or "", line["level"], line["text"].rstrip()
        failed = level in ("error", "fatal", "panic")
        if text.startswith("Input #0, ") and not report.container:
            report.container = text.split(", ")[1]
            # Until now ffmpeg was trying every stream, and a damaged picture harms no digit.
            problems = {key: problems[key] for key in problems.keys() & {report.container}}
        elif text.startswith("Stream mapping"):
            started = True
        elif (stream := _AUDIO_STREAM.match(text)) and not started:
            report.codec = report.codec or stream["codec"]
            report.tracks.append(stream["index"])
        elif score := re.search(r"detected only with low score of (\d+)", text):
            report.known = int(score[1]) >= _SURE_SCORE
        elif "not on whitelist" in text:
            report.indirect = True
        elif failed and re.search("[Dd]ecoder.* not found|no decoder found", text):
            report.undecodable = True
        elif failed and report.codec.startswith("amr") and _is_amr_pause(source, text):
            continue
        elif packet := _CORRUPT_PACKET.search(text) if level == "warning" else None:
            corrupt.add(packet[1])
        elif failed:
            problems.setdefault(source, text)
    # A transport stream flags a picture at each joint. Elsewhere any broken packet means a cut.
    if corrupt & set(report.tracks[:1]) if report.container == "mpegts" else corrupt:
        problems.setdefault(report.container, "a packet is incomplete")
    # Only a demuxer that knew the format signs its complaint.
    report.known &= bool(report.container or problems.keys() & demuxers)
    report.complaint = next(iter(problems.values()), "")[:200]
    return report


def _is_amr_pause(source: str, text: str) -> bool:
    """ffmpeg's own AMR decoders take the frames that stand for silence for errors."""
    return source in ("amrnb", "amrwb") or _DECODER_FAILURE.match(text) is not None


def _judge(report: _Report, status: int, known: bool) -> None:
    if status < 0:
        raise InputError(f"ffmpeg died of signal {-status} while it read the file")
    if status and report.indirect:
        raise InputError("it is a playlist, or names other files: give the recordings themselves")
    if not (known or report.known) and (status or report.complaint):
        raise InputError(f"not a known audio format; {_RAW_HINT}")
    if status and report.container and not report.tracks:
        raise InputError("the file holds no audio")
    if status and report.undecodable:
        raise InputError(f"this ffmpeg has no decoder for the file's audio ({report.codec})")
    if status or report.complaint:  # ffmpeg succeeds on a cut-off file, but says so
        raise damaged(report.complaint or f"ffmpeg ended with {status}")
    if len(report.tracks) > 1:
        _log.warning("a file has %d audio tracks, and only the first was heard", len(report.tracks))
