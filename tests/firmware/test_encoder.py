"""Both builds of the encoder, and the gate, under the sanitizers."""

import re

import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.harness.c_client import ROOT, encode, payload, pcm
from digitwire_shared.bitstream import unpack
from digitwire_shared.codecs import default_codec
from digitwire_shared.frontend import compute_features

CODEC = default_codec()
GATED = "fixed-sanitized"
builds = pytest.mark.parametrize("build", ["float-sanitized", "fixed-sanitized"])
rates = st.sampled_from([8000, 16000])


def noise(seconds, level=3e-4, rate=8000):
    return np.random.default_rng(1).normal(0, level, round(seconds * rate))


def codes_of(frames):
    return unpack(payload(frames), len(frames), CODEC.field_bits)


def excess_error(frames, samples):
    """How much further the frames lie from the true features than the best codes do, as a share."""
    features = compute_features(samples, CODEC.filterbank, 2)[: len(frames)]
    ours, best = (
        ((CODEC.decode(codes) - features) ** 2).sum()
        for codes in (codes_of(frames), CODEC.quantize(features))
    )
    return abs(ours / best - 1)


@builds
def test_the_vectors_of_the_bit_stream_page(build):
    page = (ROOT / "docs" / "bitstream.md").read_text(encoding="utf-8")
    stated = re.findall(r"^\| \d \| `.*` \| `(.*)` \|", page, re.M)
    frames = encode(build, [((7 * i * i + 131 * i) % 4001 - 2000) / 32768 for i in range(520)])
    assert [" ".join(map(str, row)) for row in codes_of(frames)] == stated
    assert frames["index"].tolist() == [0, 2, 4]


@builds
@pytest.mark.parametrize("gain", [1, 1 / 32, 30])
def test_it_equals_the_python_encoder(build, gain, speak):
    samples = np.trim_zeros(pcm(speak("0123456789") * gain) / 32768)
    frames = encode(build, samples)
    python = CODEC.quantize(compute_features(samples, CODEC.filterbank, 2))
    assert (codes_of(frames) == python).mean() > 0.97
    assert excess_error(frames, samples) < 0.003


@given(rate=rates, step=st.integers(2, 6), length=st.integers(1, 1500))
def test_it_ends_with_the_python_encoders_last_frame(rate, step, length):
    frames = encode(GATED, 0.25 + noise(length / 8000, 0.01, rate), rate, step)
    assert len(frames) == len(compute_features(np.ones(length), CODEC.filterbank, step))


@builds
def test_16_khz_is_filtered_and_keeps_its_timing(build, speak):
    wide = soxr.resample(speak("0123456789") / 2, 8000, 16000)
    wide += noise(len(wide) / 16000, rate=16000)
    whistle = 0.05 * np.sin(2 * np.pi * 6000 / 16000 * np.arange(len(wide)))
    assert (
        excess_error(encode(build, wide + whistle, 16000), soxr.resample(wide, 16000, 8000)) < 0.05
    )


@builds
@pytest.mark.parametrize("rate", [8000, 16000])
def test_an_offset_that_settles_changes_nothing(build, rate, speak):
    samples = pcm(soxr.resample(speak("4071") / 2, 8000, rate)) / 32768
    clean = codes_of(encode(build, samples, rate))
    assert (codes_of(encode(build, samples - 0.25, rate)) == clean).mean() > 0.98
    settling = 0.02 * np.exp(-np.arange(len(samples)) / rate)
    assert (codes_of(encode(build, samples + settling, rate)) == clean).mean() > 0.9


@builds
@given(
    rate=rates,
    steps=st.text("123456", min_size=1, max_size=5),
    chunks=st.lists(st.integers(0, 700), min_size=1, max_size=6).filter(any),
    zeros=st.integers(0, 500),
)
def test_any_chunking_and_steps_give_the_same_frames(build, rate, steps, chunks, zeros):
    samples = np.pad(noise(0.6, 0.1, rate), (zeros, 0))
    every, some = encode(build, samples, rate, 1), encode(build, samples, rate, steps, chunks)
    assert every["index"][0] == some["index"][0] == zeros * 100 // rate
    assert "".join(map(str, some["step"])) == (steps * 60)[: len(some)]
    assert (np.diff(some["index"]) == some["step"][:-1]).all()
    assert some["index"][-1] + some["step"][-1] > every["index"][-1]
    assert (some["bits"][:-1] == every["bits"][some["index"][:-1] - every["index"][0]]).all()


@pytest.mark.parametrize("rate", [8000, 16000])
def test_the_loudest_sounds_do_not_overflow_fixed_point(rate):
    times = np.arange(rate // 10) / rate
    squares = [np.sign(np.cos(2 * np.pi * hz * times) + 1e-9) for hz in range(0, 8001, 125)]
    samples = np.concatenate([*squares, -squares[0], np.sign(noise(1))])
    fixed, floating = (encode(f"{kind}-sanitized", samples, rate) for kind in ("fixed", "float"))
    assert (codes_of(fixed)[:, -1] == codes_of(floating)[:, -1]).mean() > 0.9


@pytest.mark.parametrize(("rate", "step"), [(44100, 2), (8000, 0), (8000, 7)])
def test_other_rates_and_steps_are_refused(rate, step):
    with pytest.raises(RuntimeError, match="status 2"):
        encode(GATED, [], rate, step)


def bursts(samples, step=2, hangover_ms=1000):
    """The (start, end) of each, in seconds. Their frames must be the encoder's own."""
    frames, every = (
        encode(GATED, samples, step=step, hangover_ms=hangover_ms),
        encode(GATED, samples, step=step),
    )
    spans = []
    for part in np.split(frames, np.flatnonzero(frames["step"] == 0) + 1):
        if len(part := part[part["step"] > 0]):
            first = np.searchsorted(every["index"], part["index"][0])
            assert (part == every[first : first + len(part)]).all()
            spans.append((part["index"][0] / 100, part["index"][-1] / 100))
    return spans


@pytest.mark.parametrize("step", [1, 2, 6])
@pytest.mark.parametrize("gain", [1, 1 / 32])
def test_the_gate_passes_speech_with_its_pre_roll(step, gain, speak):
    number = speak("65", before=0, after=0)
    length = len(number) / 8000
    samples = np.concatenate([noise(4), number, noise(4), number, noise(4)]) * gain
    spans = bursts(samples, step)
    assert len(spans) == 2
    for (start, end), onset in zip(spans, (4, 8 + length), strict=True):
        assert onset - 0.9 < start < onset - 0.6
        assert 0.8 < end - onset - length < 1.5


@pytest.mark.parametrize("step", [1, 2, 6])
@pytest.mark.parametrize("level", [0, 2e-5, 3e-4, 0.1])
def test_the_gate_passes_no_steady_noise(step, level):
    hum = 3 * level * np.sin(2 * np.pi * 50 / 8000 * np.arange(20 * 8000))
    assert bursts(np.pad(noise(20, level) + hum, (1000, 0)), step) == []


@pytest.mark.parametrize("step", [1, 2, 6])
def test_the_gate_keeps_speech_that_is_there_from_the_start(step):
    samples = np.concatenate([noise(1.5, 0.1), noise(3)])  # shows only when it stops
    ((start, end),) = bursts(samples, step)
    assert start == 0
    assert end > 2.4


def test_a_pre_roll_repeats_no_speech():
    first, second = bursts(np.concatenate([noise(3), *[noise(0.5, 0.1), noise(0.6)] * 2]), 2, 300)
    assert 3.5 < second[0] < first[1] < 4.1
