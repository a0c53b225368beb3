import shutil
import struct
import subprocess

import numpy as np
import pytest
import soundfile
import soxr

from digitwire_client import InputError

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
WAV_SUBTYPES = ["PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW", "IMA_ADPCM"]
OTHER_FORMATS = [
    ("WAVEX", "PCM_24"),
    ("RF64", "PCM_16"),
    ("FLAC", "PCM_16"),
    ("OGG", "VORBIS"),
    ("OGG", "OPUS"),
    ("MP3", "MPEG_LAYER_III"),
    ("AIFF", "PCM_16"),
    ("NIST", "PCM_16"),
    ("NIST", "ULAW"),
]
EVERY_FORMAT = [("WAV", subtype) for subtype in WAV_SUBTYPES] + OTHER_FORMATS


def convert(source, target, *options):
    subprocess.run(["ffmpeg", "-v", "error", "-i", source, *options, target], check=True)
    return target


@pytest.mark.parametrize(("format", "subtype"), EVERY_FORMAT)
def test_each_format_is_read_by_its_content(client, pin, tmp_path, format, subtype):
    path = tmp_path / "número de prueba.RAW"
    soundfile.write(path, pin, 16000, subtype, format=format)
    assert client.recognize(path).digits == "4071"


@pytest.mark.parametrize(("format", "subtype"), [("WAV", "PCM_16"), *EVERY_FORMAT[7:]])
@pytest.mark.parametrize("share", [0.002, 0.7])
def test_a_cut_off_file_says_so(client, pin, tmp_path, format, subtype, share):
    path = tmp_path / "cut"
    soundfile.write(path, pin, 16000, subtype, format=format)
    data = path.read_bytes()
    path.write_bytes(data[: max(20, int(share * len(data)))])
    with pytest.raises(InputError, match="cut off"):
        client.recognize(path)


@needs_ffmpeg
@pytest.mark.parametrize("name", ["a.m4a", "a.webm"])
def test_containers_go_through_ffmpeg(client, pin_file, tmp_path, monkeypatch, name):
    path = convert(pin_file, tmp_path / name).rename(tmp_path / "-odd: name.wav")
    assert client.recognize(path).digits == "4071"
    with pytest.raises(InputError, match="cut off"):
        client.recognize(path.read_bytes()[: path.stat().st_size * 2 // 3])
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="needs the ffmpeg program"):
        client.recognize(path)


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "options"),
    [("a.mp3", "-q:a 4 -write_xing 0"), ("b.mp3", "-ar 44100"), ("a.flac", "-seekable 0")],
)
def test_tagged_and_streamed_files_are_read_to_the_end(client, pin_file, tmp_path, name, options):
    assert client.recognize(convert(pin_file, tmp_path / name, *options.split())).digits == "4071"


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 96000])
def test_any_rate(client, pin, tmp_path, rate):
    soundfile.write(tmp_path / "a.wav", soxr.resample(pin, 16000, rate), rate)
    assert client.recognize(tmp_path / "a.wav").digits == "4071"


@pytest.mark.parametrize("size", [0, 4000, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_the_lengths_that_streaming_recorders_write(client, pin_file, tmp_path, size):
    data = pin_file.read_bytes()
    (tmp_path / "a.wav").write_bytes(data[:40] + struct.pack("<I", size) + data[44:])
    assert client.recognize(tmp_path / "a.wav") == client.recognize(pin_file)


def test_extra_chunks_are_not_audio(client, pin_file, tmp_path):
    data, chunk = pin_file.read_bytes(), b"LIST" + struct.pack("<I", 999) + b"\x55" * 999 + b"\0"
    (tmp_path / "a.wav").write_bytes(data[:12] + chunk + data[12:36] + chunk + data[36:] + chunk)
    assert client.recognize(tmp_path / "a.wav") == client.recognize(pin_file)


@pytest.mark.parametrize("gains", [(1, 1), (1, 0), (0, 1), (1, -1), (0, 0, 0, 1, 0, 0)])
def test_dead_and_inverted_channels(client, pin, gains):
    assert client.recognize(np.outer(pin, gains), rate=16000).digits == "4071"


@pytest.mark.parametrize("offset", [0, 0.3])
def test_long_digital_silence_changes_only_the_times(client, pin, offset):
    clean = client.recognize(pin, rate=16000)
    padded = client.recognize(np.pad(pin, 70 * 16000) + np.float32(offset), rate=16000)
    assert (padded.digits, padded.payload_bits) == ("4071", clean.payload_bits)
    assert padded.words[0].start == pytest.approx(clean.words[0].start + 70, abs=0.03)


@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(8000), np.full(8000, 0.2), np.ones(1)])
@pytest.mark.parametrize("rate", [8000, 44100])
def test_no_sound_is_no_input(client, samples, rate):
    assert client.recognize(samples, rate=rate).status == "no-input"


def test_bad_files_name_their_cause(client, pin, tmp_path):
    broken = pin.copy()
    broken[16000] = np.nan
    soundfile.write(tmp_path / "nan.wav", broken, 16000, "FLOAT")
    (tmp_path / "raw.wav").write_bytes((pin * 32767).astype("<i2").tobytes())
    (tmp_path / "empty.wav").touch()
    causes = {"nan": "NaN.* at 1.00 s", "raw": "raw PCM", "empty": "empty", "absent": "No such"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            client.recognize(tmp_path / f"{name}.wav")


def test_damaged_headers_raise_only_input_errors(client, pin_file, tmp_path):
    rng, data, refused = np.random.default_rng(0), pin_file.read_bytes()[:2044], 0
    for _ in range(40):
        damaged = bytearray(data[:40] + struct.pack("<I", 2000) + data[44:])
        for position in rng.integers(44, size=2):
            damaged[position] = rng.choice([0, 1, 3, 255])
        (tmp_path / "a.wav").write_bytes(damaged)
        try:
            client.recognize(tmp_path / "a.wav")
        except InputError:
            refused += 1
    assert 0 < refused < 40
