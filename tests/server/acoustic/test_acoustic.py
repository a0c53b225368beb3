from itertools import pairwise

import numpy as np
import pytest
import python_speech_features as psf
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import norm

from digitwire_server.acoustic.features import FeatureStream, delta_recipe
from digitwire_server.acoustic.gmm import Mixtures
from digitwire_server.frames import Frames, Packet, decode_packets, frames_of_codes
from digitwire_server.model import load_model
from digitwire_shared.bitstream import pack


def random_frames(codec, count, step, seed=0):
    limits = 1 << np.array(codec.field_bits)
    codes = np.random.default_rng(seed).integers(limits, size=(count, len(limits)))
    return frames_of_codes(codec, codes.astype(np.uint8), step)


def test_packets_of_odd_sizes_unpack_together():
    codec = load_model("gmm").codec
    codes = random_frames(codec, 8, 1).codes
    first, second = pack(codes[:3], codec.field_bits), pack(codes[3:], codec.field_bits)
    frames = decode_packets(codec, [Packet(7, 2, 3, first), Packet(0, 5, 5, second)])
    assert np.array_equal(frames.codes, codes)
    assert frames.times.tolist() == [7, 9, 11, 0, 5, 10, 15, 20]


@pytest.mark.parametrize("step", [1, 3])
def test_deltas_are_those_of_the_interpolated_full_rate_features(step):
    vectors = np.random.default_rng(0).normal(0, 5, (30, 14)).astype(np.float32)
    times = np.arange(30) * step
    frames = Frames(times, np.full(30, step), np.zeros((30, 7), np.uint8), vectors)
    out_times, inputs = FeatureStream(delta_recipe(np.zeros(14))).push(frames, last=True)
    full = np.column_stack([np.interp(np.arange(times[-1] + 1), times, v) for v in vectors.T])
    deltas = psf.delta(full, 2)[:, 1:13]
    assert np.array_equal(out_times, times)
    np.testing.assert_allclose(inputs[:, 15:27], deltas[::step], atol=1e-4)
    np.testing.assert_allclose(inputs[4:-4, 29:41], psf.delta(deltas, 2)[::step][4:-4], atol=1e-4)


@pytest.mark.parametrize(("rounded", "error"), [(False, 1e-4), (True, 0.02)])
def test_mixtures_of_unequal_sizes_equal_the_textbook_formula(rounded, error):
    rng = np.random.default_rng(0)
    owners = np.repeat(np.arange(5), [2, 2, 5, 1, 2])
    means, variances = rng.normal(size=(12, 3)), rng.uniform(0.5, 2, (12, 3))
    weights, features = rng.uniform(0.1, 1, 12), rng.normal(size=(300, 3))
    each = norm.logpdf(features[:, None], means, variances**0.5).sum(axis=2) + np.log(weights)
    expected = np.column_stack([logsumexp(each[:, owners == n], axis=1) for n in range(5)])
    scores = Mixtures(means, variances, weights, owners, rounded=rounded).score(features)
    np.testing.assert_allclose(scores, expected, atol=error)


@pytest.mark.parametrize("name", ["gmm", "tdnn"])
@given(st.integers(1, 6), st.lists(st.integers(0, 40), max_size=6))
def test_chunks_scored_beside_another_stream_equal_the_whole(name, step, cuts):
    model = load_model(name)
    acoustic = model.acoustic
    frames, other = random_frames(model.codec, 40, step), random_frames(model.codec, 40, 2, seed=1)
    streams, parts = [acoustic.open(), acoustic.open()], []
    bounds = list(pairwise([0, *sorted(cuts), 40]))
    for index, (start, end) in enumerate(bounds, 1):
        inputs = [
            stream.push(source.select(slice(start, end)), index == len(bounds))[1]
            for stream, source in zip(streams, (other, frames), strict=True)
        ]
        parts.append(acoustic.score(streams, inputs)[len(inputs[0]) :])
    whole = acoustic.score_utterance(frames)
    np.testing.assert_allclose(np.concatenate(parts), whole, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("step", range(1, 7))
def test_the_network_looks_at_most_200_ms_ahead(step):
    model = load_model("tdnn")
    times, _ = model.acoustic.open().push(random_frames(model.codec, 50, step), last=False)
    assert 49 * step - (times[-1] + step) < 20
