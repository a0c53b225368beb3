"""The bridge first learns by regression to give the log-mel spectrum that Whisper expects."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch.nn import functional

from digitwire_server.listener.inputs import LEAD_ROWS, STRIDE
from digitwire_server.listener.shape import MELS
from digitwire_shared.codecs.base import Codec
from digitwire_shared.frontend import FRAME_LENGTH, FRAME_SHIFT, SAMPLE_RATE, compute_features
from digitwire_training.common import channels
from digitwire_training.listener.batches import draw_step, heard_inputs
from digitwire_training.listener.network import Bridge

_ROWS = 900  # in a batch
_RATE = 3e-3
_FLOOR = -0.75  # of Whisper's spectrum, here 80 dB under the loudest 100 ms


def _mel_filters() -> NDArray[np.float32]:
    """[bins up to 4 kHz, MELS]: Slaney's triangles up to 8 kHz, which are linear up to 1 kHz."""
    knee, growth = 15, np.log(6.4) / 27
    mels = np.linspace(0, knee + np.log(8) / growth, MELS + 2)
    edges = np.where(mels < knee, mels / knee, np.exp((mels - knee) * growth)) * 1000
    hertz = np.fft.rfftfreq(FRAME_LENGTH, 1 / SAMPLE_RATE)
    corners = np.lib.stride_tricks.sliding_window_view(edges, 3)
    filters = [np.interp(hertz, own, (0, 2 / (own[2] - own[0]), 0)) for own in corners]
    return np.column_stack(filters).astype(np.float32)


def _log_mels(samples: NDArray, filters: NDArray, rows: int) -> NDArray[np.float32]:
    frames = np.lib.stride_tricks.sliding_window_view(samples, FRAME_LENGTH)[::FRAME_SHIFT]
    powers = np.abs(np.fft.rfft(frames * np.hanning(FRAME_LENGTH))) ** 2 @ filters
    peak = np.convolve(powers.sum(axis=1), np.full(10, 0.1), "same").max()
    mels = np.full((rows * STRIDE, MELS), _FLOOR, np.float32)
    heard = np.log10(10 * powers / peak + 1e-12) / 4 + 1
    mels[LEAD_ROWS * STRIDE :][: len(heard)] = np.maximum(heard, _FLOOR)
    return mels


def fit_bridge(
    bridge: Bridge, draw_speech: Callable[[Generator], NDArray], codec: Codec, updates: int
) -> None:
    """`draw_speech` gives samples at an active level of 1."""
    rng, filters = np.random.default_rng(0), _mel_filters()
    optimiser = torch.optim.AdamW(bridge.parameters(), fused=True)
    for update in range(updates):
        inputs, wanted = list[NDArray](), []
        while sum(map(len, inputs)) < _ROWS:
            speech, step = draw_speech(rng), draw_step(rng)
            noise = np.convolve(rng.normal(size=len(speech)), rng.random(4), "same")
            samples = channels.add_noise(speech, noise, rng.uniform(10, 55)) * rng.uniform(0.03, 1)
            features = compute_features(samples, codec.filterbank, step)
            inputs.append(heard_inputs(codec, features, step))
            wanted.append(_log_mels(samples, filters, len(inputs[-1])))
        made = bridge(torch.from_numpy(np.concatenate(inputs)))
        functional.l1_loss(made, torch.from_numpy(np.concatenate(wanted))).backward()
        optimiser.param_groups[0]["lr"] = _RATE * min((update + 1) / 40, 1 - update / updates)
        optimiser.step()
        optimiser.zero_grad()
