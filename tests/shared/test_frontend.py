import numpy as np
import pytest
import python_speech_features as psf
from hypothesis import given
from hypothesis import strategies as st

from digitwire_shared.codecs import default_codec
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import FrontEnd, compute_features

FILTERBANK = default_codec().filterbank
SETTINGS = {"samplerate": 8000, "nfilt": 23, "nfft": 256, "lowfreq": 64, "winfunc": np.hamming}


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, count)


@pytest.mark.parametrize("step", range(1, 7))
@pytest.mark.parametrize("length", [150, 200, 201, 280, 4000, 4037])
def test_equals_python_speech_features(step, length):
    samples = noise(length)
    cepstra = psf.mfcc(samples * 32768, appendEnergy=False, **SETTINGS)
    energy = psf.fbank(samples * 32768, **SETTINGS)[1]
    expected = np.column_stack((cepstra, np.log(energy)))[::step]
    np.testing.assert_allclose(compute_features(samples, FILTERBANK, step), expected, atol=1e-7)


@given(st.integers(1, 6), st.lists(st.integers(0, 3000), max_size=25))
def test_any_chunking_gives_the_same_codes(step, cuts):
    samples, front_end = noise(3000), FrontEnd(FILTERBANK, step)
    parts = [front_end.push(chunk) for chunk in np.split(samples, sorted(cuts))]
    parts.append(front_end.flush())
    quantize = default_codec().quantizer()
    whole = quantize(compute_features(samples, FILTERBANK, step), step)
    assert np.array_equal(np.concatenate([quantize(part, step) for _, part in parts]), whole)
    times = [first + step * i for first, part in parts for i in range(len(part))]
    assert times == list(range(0, step * len(whole), step))


def test_step_may_change_in_mid_stream():
    samples, front_end = noise(6000), FrontEnd(FILTERBANK)
    full_rate = compute_features(samples, FILTERBANK, 1)
    for step, chunk in zip((6, 1, 4, 2), np.split(samples, 4), strict=True):
        front_end.step = step
        first, features = front_end.push(chunk)
        assert len(features)
        np.testing.assert_allclose(features, full_rate[first::step][: len(features)], atol=1e-9)


def test_digital_silence_is_finite_and_no_audio_gives_no_frame():
    assert np.isfinite(compute_features(np.zeros(800), FILTERBANK, 1)).all()
    assert compute_features(np.zeros(0), FILTERBANK, 1).shape == (0, 14)


@pytest.mark.parametrize("step", [0, 7, -1])
def test_step_out_of_range_is_refused(step):
    with pytest.raises(InputError, match="from 1 to 6"):
        FrontEnd(FILTERBANK, step)
