"""Files as recorders, telephones and `cat` leave them."""

import io
import os
import re
import shutil
import struct
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from digitwire_client import InputError
from digitwire_client.audio.formats.signatures import id3_size
from digitwire_client.audio.sources import file_audio

FFMPEGS = Path(__file__).parents[4] / "build" / "ffmpeg"
ID3 = b"ID3\3\0\0\0\0\0\x14" + bytes(20)
OLD_ID3 = b"TAG" + b"A title".ljust(125, b"\0")
BY_FFMPEG = {
    "alac.caf": "-c:a alac",
    "pcm.caf": "",
    "opus.caf": "-c:a libopus",
    "g722.wav": "-c:a g722",
    "g726.wav": "-ar 8000 -c:a g726",
    "mp3.wav": "-c:a libmp3lame -q:a 4",
    "speex.spx": "",
    "flac.oga": "-c:a flac",
    "tagged.aac": "-write_id3v2 1 -metadata title=PIN",
    "a.w64": "",
    "a.wv": "-ar 44100",
    "a.flv": "-ar 22050",
    "video.mp4": "-map 0 -map 1",
    "video.ts": "-map 0 -map 1",
    "video.ogv": "-map 0 -map 1",
}
STATED = {  # containers that state their length
    "video.avi": "-map 0 -map 1",
    "video.mkv": "-map 0 -map 1",
    "a.webm": "",
    "flac.mka": "-c:a flac",
    "a.m4a": "-movflags +faststart",
    "a.wma": "",
    "a.tta": "",
}
OTHERS = {"a.g722": "", "unstated.mp3": "-q:a 4 -write_xing 0", "mute.mp4": "-map 1"}


@pytest.fixture(scope="module")
def made(pin_file, tmp_path_factory):
    """The folder of the files above, from one run of ffmpeg."""
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    folder = tmp_path_factory.mktemp("formats")
    command = ["ffmpeg", "-v", "error", "-i", pin_file, "-f", "lavfi", "-i", "color=s=32x32:d=3"]
    for name, options in (BY_FFMPEG | STATED | OTHERS).items():
        command += [*([] if "-map" in options else ["-map", "0"]), *options.split(), name]
    subprocess.run(command, cwd=folder, check=True)
    return folder


@pytest.fixture
def hear(client, tmp_path):
    def hear(data, name="audio"):
        (tmp_path / name).write_bytes(data)
        return client.recognize(tmp_path / name).digits

    return hear


@pytest.fixture(params=["ffmpeg", "old", "new"])
def any_ffmpeg(request, monkeypatch, tmp_path):
    """The system's, and versions 4.2 and 7.0, which `make ffmpegs` fetches."""
    if request.param != "ffmpeg":
        if not (programs := list((FFMPEGS / request.param).glob("*/binaries/ffmpeg*"))):
            pytest.skip("other versions of ffmpeg need `make ffmpegs`")
        (tmp_path / "ffmpeg").symlink_to(programs[0])
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    return request.param


@pytest.fixture
def without_ffmpeg(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))


def encoded(samples, format, subtype=None, rate=8000):
    file = io.BytesIO()
    soundfile.write(file, soxr.resample(samples, 8000, rate), rate, subtype, format=format)
    return file.getvalue()


@pytest.mark.parametrize("name", BY_FFMPEG)
def test_whatever_ffmpeg_decodes_is_read_unless_it_is_cut_off(made, hear, any_ffmpeg, name):
    if (any_ffmpeg, name) in {("old", "video.ts"), ("new", "video.ts"), ("new", "speex.spx")}:
        pytest.skip("these builds crash on any transport stream, and 7.0 garbles wideband Speex")
    data = (made / name).read_bytes()
    assert hear(data) == "4071"
    if name not in ("video.ts", "tagged.aac"):  # These state no length.
        with pytest.raises(InputError, match="cut off"):
            hear(data[: len(data) * 7 // 10 | 1])


@pytest.mark.parametrize("name", [*STATED, "a.flv"])
def test_a_cut_between_two_packets_is_noticed(made, hear, name):
    data = (made / name).read_bytes()
    assert hear(data) == "4071"
    command = ["ffprobe", "-v", "error", "-show_entries", "packet=pos", "-of", "csv", made / name]
    starts = sorted(map(int, re.findall(rb"packet,(\d+)", subprocess.check_output(command))))
    with pytest.raises(InputError, match="cut off"):
        hear(data[: starts[len(starts) * 2 // 3]])


@pytest.mark.parametrize("format", ["avi", "matroska", "asf", "flv", "wv", "ismv", "caf"])
def test_a_length_that_a_pipe_left_open_is_no_cut(made, hear, pin_file, format):
    command = ["ffmpeg", "-v", "error", "-i", pin_file, "-ar", "44100", "-f", format, "-"]
    assert hear(subprocess.check_output(command)) == "4071"


def test_each_ffmpeg_tells_raw_samples_from_damage(made, hear, any_ffmpeg, speak):
    for name in "a.m4a", "a.webm":
        assert hear((made / name).read_bytes()) == "4071"
    with pytest.raises(InputError, match=r"not a known audio format.*--raw"):
        hear(encoded(speak("4071"), "RAW", "PCM_16"))
    with pytest.raises(InputError, match="damaged"):
        hear((made / "video.mp4").read_bytes().replace(b"moov", b"junk"))


@pytest.mark.parametrize("name", ["alac.caf", "g722.wav", "speex.spx", "tagged.aac", "video.ts"])
def test_a_missing_ffmpeg_is_not_called_damage(made, hear, without_ffmpeg, name):
    with pytest.raises(InputError, match="needs the ffmpeg program: install it") as error:
        hear((made / name).read_bytes())
    assert "damaged" not in str(error.value)


def test_an_mp3_with_no_stated_length_needs_no_ffmpeg(made, hear, without_ffmpeg):
    data = (made / "unstated.mp3").read_bytes()
    assert hear(data * 2) == "40714071"
    with pytest.raises(InputError, match="cut off"):
        hear(data[:-501])


@pytest.mark.parametrize("name", ["mp3.wav", "g722.wav"])
def test_a_compressed_wav_with_a_length_of_zero(made, hear, name):
    data = (made / name).read_bytes()
    start = data.index(b"data") + 4
    assert hear(data[:start] + bytes(4) + data[start + 4 :]) == "4071"


def test_a_video_with_no_sound_says_so(made, client, any_ffmpeg):
    with pytest.raises(InputError, match="holds no audio"):
        client.recognize(made / "mute.mp4")


@pytest.mark.parametrize(
    "text",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{}/video.ts\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile video.ts\n",
    ],
)
def test_a_playlist_is_not_followed(made, client, any_ffmpeg, text):
    (made / "list.m3u8").write_text(text.format(made))
    with pytest.raises(InputError, match="not a known audio format"):
        client.recognize(made / "list.m3u8")


@pytest.mark.parametrize(
    "format", ["OGG VORBIS", "OGG OPUS", "MP3", "FLAC", "WAV", "WAV GSM610", "AIFF", "AU"]
)
@pytest.mark.parametrize(("before", "after"), [(b"", b""), (ID3, OLD_ID3)], ids=["bare", "tagged"])
def test_tags_are_passed_over(speak, hear, without_ffmpeg, format, before, after):
    before = b"" if "WAV" in format else before
    assert hear(before + encoded(speak("40"), *format.split()) + after) == "40"


@pytest.mark.parametrize("tags", [b"", OLD_ID3 + ID3], ids=["bare", "tagged"])
def test_joined_files_are_never_read_in_part(made, speak, tmp_path, tags):
    formats = ("OGG VORBIS", "OGG OPUS", "MP3", "FLAC", "WAV", "WAV GSM610", "AIFF", "AU")
    files = [encoded(speak("40"), *format.split()) for format in formats]
    m4a, unstated, aac = ((made / n).read_bytes() for n in ("a.m4a", "unstated.mp3", "tagged.aac"))
    unmarked = [data[id3_size(data) :] for data in (unstated, aac)]
    for first, second in [*product([*files, m4a], repeat=2), *product(files, unmarked)]:
        (tmp_path / "a").write_bytes(first + tags + second)
        with pytest.raises(InputError, match=r"joined|damaged"):
            list(file_audio(tmp_path / "a"))


@pytest.mark.parametrize("subtype", ["PCM_16", "GSM610", "IMA_ADPCM", "MS_ADPCM"])
def test_a_wav_with_a_wrong_length(speak, hear, without_ffmpeg, subtype):
    data = encoded(speak("4071"), "WAV", subtype)
    start = data.index(b"data") + 8
    for size in 0, len(data) - start + 44, len(data), 0xFFFFFFFF:
        assert hear(data[: start - 4] + struct.pack("<I", size) + data[start:]) == "4071"


@pytest.mark.parametrize(
    ("name", "subtype", "rate"),
    [
        ("a.gsm", "GSM610", 8000),
        ("a.ulaw", "ULAW", 8000),
        ("a.ALAW", "ALAW", 8000),
        ("a.sln", "PCM_16", 8000),
        ("a.sln16", "PCM_16", 16000),
    ],
)
def test_a_headerless_file_is_known_by_its_name(cli, speak, hear, tmp_path, name, subtype, rate):
    assert hear(encoded(speak("4071"), "RAW", subtype, rate), name) == "4071"
    assert cli(tmp_path).stdout == f"{tmp_path / name}\t4071\n"
    assert hear(encoded(speak("59"), "FLAC"), name) == "59"  # a header outranks the name


def test_g722_is_known_by_its_name(made, client):
    assert client.recognize(made / "a.g722").digits == "4071"


def test_amr_keeps_its_pauses(made, speak, hear, tmp_path, any_ffmpeg):
    amr, phone = tmp_path / "a.amr", tmp_path / "a.3gp"
    soundfile.write(tmp_path / "a.wav", np.pad(speak("40"), 16000), 8000)
    if (
        not shutil.which("sox")
        or subprocess.run(["sox", tmp_path / "a.wav", amr.with_suffix(".amr-nb")]).returncode
    ):
        pytest.skip("sox is not installed with AMR")
    once = amr.with_suffix(".amr-nb").read_bytes()
    amr.write_bytes(once + once.removeprefix(b"#!AMR\n"))
    subprocess.run(["ffmpeg", "-v", "fatal", "-i", amr, "-c", "copy", phone], check=True)
    for path in amr, phone:
        assert hear(path.read_bytes()) == "4040"
        audio = file_audio(path)
        list(audio)
        assert audio.conditioner.seconds > 2 * len(speak("40")) / 8000 + 5
