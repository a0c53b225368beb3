"""The two neural models, with random weights and awkward sizes, against their docstrings."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from digitwire_server.acoustic import blocks, neural
from digitwire_server.acoustic.blocks import PHASES, STRIDE, BlockModel
from digitwire_server.acoustic.features import CONTEXT_WIDTH, FeatureStream
from digitwire_server.acoustic.neural import NORM_EPSILON, NeuralModel
from digitwire_server.acoustic.products import FINE
from digitwire_server.frames import Frames

HIDDEN, INNER, OUTPUTS, DEPTH, TAPS = 40, 70, 37, 3, 4
INPUTS = 8 * 14 + CONTEXT_WIDTH
RECIPE = {"filters": np.eye(8), "lookahead": np.array(5), "prior": np.zeros(14)}


def random_arrays(**shapes):
    rng = np.random.default_rng(0)
    return {
        name: rng.normal(size=shape) / (shape[-2] ** 0.5 if len(shape) > 1 else 1)
        for name, shape in shapes.items()
    }


BLOCKS = RECIPE | random_arrays(
    first=(INPUTS, HIDDEN), first_bias=(HIDDEN,), taps=(DEPTH, TAPS, HIDDEN),
    widen=(DEPTH, HIDDEN, INNER), widen_bias=(DEPTH, INNER), narrow=(DEPTH, INNER, HIDDEN),
    last=(HIDDEN, PHASES * OUTPUTS), last_bias=(OUTPUTS,), offsets=(OUTPUTS + 1,),
) | {"lookaheads": np.array([1, 0, 2]), "first_pooled": np.array(19)}  # fmt: skip
TDNN = RECIPE | random_arrays(
    first=(INPUTS, HIDDEN), first_bias=(HIDDEN,), layers=(DEPTH, 2 * HIDDEN, HIDDEN),
    layers_bias=(DEPTH, HIDDEN), last=(HIDDEN, OUTPUTS), last_bias=(OUTPUTS,),
) | {"delays": np.array([1, 2, 5])}  # fmt: skip
MODELS = {"blocks": BlockModel(BLOCKS), "tdnn": NeuralModel(TDNN)}


def random_frames(count, step, seed=0):
    """With one longer gap."""
    times = 7 + np.arange(count) * step + 13 * (np.arange(count) > 20)
    vectors = np.random.default_rng(seed).normal(size=(count, 14)).astype(np.float32)
    return Frames(times, np.full(count, step), np.zeros((count, 7), np.uint8), vectors)


def norm(rows):
    return rows / np.sqrt((rows**2).mean(axis=1, keepdims=True) + NORM_EPSILON)


def plain_blocks(frames):
    a = BLOCKS
    inputs = FeatureStream(MODELS["blocks"].recipe).push(frames, last=True)[1]
    hidden = inputs @ a["first"] + a["first_bias"]
    for layer, ahead in enumerate(a["lookaheads"]):
        around = np.pad(norm(hidden), ((TAPS - 1 - ahead, ahead), (0, 0)))
        mixed = sum(tap * around[k : k + len(hidden)] for k, tap in enumerate(a["taps"][layer]))
        inner = (mixed @ a["widen"][layer] + a["widen_bias"][layer]).clip(0)
        hidden = hidden + inner @ a["narrow"][layer]
    rows = (norm(hidden) @ a["last"]).reshape(-1, OUTPUTS) + a["last_bias"]
    rows = np.column_stack((rows, logsumexp(rows[:, a["first_pooled"] :], axis=1))) + a["offsets"]
    return rows[(frames.times - frames.times[0]) // (STRIDE // PHASES)]


@pytest.mark.parametrize("count", [1, 2, 45])
@pytest.mark.parametrize("step", range(1, 7))
def test_blocks_are_as_described(step, count, monkeypatch):
    frames = random_frames(count, step)
    expected = plain_blocks(frames)
    np.testing.assert_allclose(MODELS["blocks"].score_utterance(frames), expected, atol=0.12)
    monkeypatch.setattr(blocks, "COARSE", FINE)  # so that rounding cannot hide a small fault
    np.testing.assert_allclose(BlockModel(BLOCKS).score_utterance(frames), expected, atol=2e-3)


def test_the_tdnn_is_as_described(monkeypatch):
    def centred_norm(rows):
        return norm(rows - rows.mean(axis=1, keepdims=True))

    a, model, frames = TDNN, MODELS["tdnn"], random_frames(45, 2)
    inputs = FeatureStream(model.recipe).push(frames, last=True)[1]
    hidden = (inputs @ a["first"] + a["first_bias"]).clip(0)
    for weights, bias, delay in zip(a["layers"], a["layers_bias"], a["delays"], strict=True):
        now = centred_norm(hidden)
        paired = np.hstack((now, np.pad(now, ((delay, 0), (0, 0)))[:-delay]))
        hidden = hidden + (paired @ weights + bias).clip(0)
    expected = centred_norm(hidden) @ a["last"] + a["last_bias"]
    np.testing.assert_allclose(model.score_utterance(frames), expected, atol=0.12)
    monkeypatch.setattr(neural, "COARSE", FINE)
    np.testing.assert_allclose(NeuralModel(TDNN).score_utterance(frames), expected, atol=2e-3)


@pytest.mark.parametrize("name", MODELS)
@given(
    st.lists(st.tuples(st.integers(1, 6), st.lists(st.integers(0, 150), min_size=4, max_size=4)),
             min_size=1, max_size=4)
)  # fmt: skip
def test_cutting_and_batching_change_no_bit(name, steps_and_cuts):
    model = MODELS[name]
    sources = [random_frames(150, step, seed) for seed, (step, _) in enumerate(steps_and_cuts)]
    bounds = [list(pairwise([0, *sorted(cuts), 150])) for _, cuts in steps_and_cuts]
    streams, heard = [model.open() for _ in sources], [[] for _ in sources]
    for turn in range(5):
        times, inputs = zip(*(
            stream.push(source.select(slice(*its_bounds[turn])), last=turn == 4)
            for stream, source, its_bounds in zip(streams, sources, bounds, strict=True)
        ), strict=True)  # fmt: skip
        scores = np.split(model.score(streams, inputs), np.cumsum([len(t) for t in times])[:-1])
        for parts, part in zip(heard, zip(times, scores, strict=True), strict=True):
            parts.append(part)
    for source, parts in zip(sources, heard, strict=True):
        times, scores = map(np.concatenate, zip(*parts, strict=True))
        assert np.array_equal(times, source.times)
        assert np.array_equal(scores, model.score_utterance(source))
