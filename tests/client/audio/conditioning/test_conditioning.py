import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_client.audio.conditioning.voice import bursts
from digitwire_client.audio.sources import chunk_audio
from digitwire_client.transport.calling.encoder import Encoder
from digitwire_shared.bitstream import pack, unpack
from digitwire_shared.codecs import default_codec
from digitwire_shared.frontend import compute_features

cuts = st.lists(st.integers(0, 9000), max_size=12).map(sorted)


def conditioned(chunks, rate):
    return np.concatenate(list(chunk_audio(chunks, rate)))


@given(cuts, st.sampled_from([8000, 16000, 44100]))
def test_conditioning_does_not_depend_on_chunks(speak, cuts, rate):
    speech = speak("7")[:8000]
    speech[3000:3500] = 0
    stereo = np.pad(np.stack((np.roll(speech, 200) / 2, 0.1 - speech), 1), ((300, 700), (0, 0)))
    assert np.array_equal(conditioned(np.split(stereo, cuts), rate), conditioned(stereo, rate))


@given(cuts, st.integers(1, 6))
def test_any_chunks_give_the_bits_of_the_whole(speak, cuts, step):
    codec, samples = default_codec(), speak("4071958")
    encoder, chunks = Encoder(codec, 500), np.split(samples, cuts)
    messages = [encoder.encode(chunk, step, last=chunk is chunks[-1]) for chunk in chunks]
    codes = np.concatenate([unpack(m.payload, m.count, codec.field_bits) for m in messages])
    times = [m.first_frame + i * step for m in messages for i in range(m.count)]
    whole = codec.quantizer()(compute_features(samples, codec.filterbank, step), step)
    assert pack(codes, codec.field_bits) == pack(whole, codec.field_bits)
    assert times == list(range(500, 500 + step * len(whole), step))


@pytest.mark.parametrize("rate", [8000, 48000])
def test_an_offset_and_padding_leave_the_samples_as_they_were(speak, rate):
    samples = speak("40")
    clean = conditioned(samples, rate)
    assert np.array_equal(conditioned(np.pad(samples, 12345), rate), clean)
    assert np.allclose(conditioned(samples + 0.4, rate), clean, atol=2e-5)


def test_bytes_may_be_cut_inside_a_sample(speak):
    samples = (speak("4") * 32767).astype("<i2")
    data = samples.tobytes()
    assert np.array_equal(conditioned([data[:333], data[333:]], 8000), conditioned(samples, 8000))


def spans(samples):
    """Of the bursts, in seconds."""
    found, start = [], None
    for frame, piece, last in bursts(np.array_split(samples, 50), hangover_seconds=1.3):
        start = frame / 100 if start is None else start
        if last:
            found.append((start, frame / 100 + len(piece) / 8000))
            start = None
    return found


@pytest.mark.parametrize("level", [0, 1e-4, 0.05])
def test_steady_noise_and_hum_are_not_sent(level):
    hum = np.sin(2 * np.pi * 50 / 8000 * np.arange(80_000))
    assert spans(level * (np.random.default_rng(0).normal(size=80_000) + 5 * hum)) == []


@pytest.mark.parametrize("decibels", [0, -30, -45])
def test_speech_is_sent_whole_however_quiet(speak, decibels):
    samples = speak("61", pause=0.9, before=4, after=4) * 10 ** (decibels / 20)
    ((start, end),) = spans(np.round(samples * 32768) / 32768)
    assert 3.3 < start < 3.8
    assert 1 < end - (len(samples) / 8000 - 4) < 1.6


def test_speech_from_the_first_to_the_last_sample_is_kept(speak):
    samples = speak("19", before=0, after=0)[800:]
    ((start, end),) = spans(samples)
    assert start == 0 and end >= len(samples) / 8000
