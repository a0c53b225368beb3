"""The tied-posterior codec's network, and the server's weights (Stadermann and Rigoll)."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn
from tqdm import tqdm

from digitwire_server.acoustic.discrete import TiedPosteriorModel
from digitwire_server.model import Model
from digitwire_shared.codecs.tied_posterior import (
    INPUT_WIDTH,
    MAX_CLASSES,
    NetworkInputs,
    TiedPosteriorCodec,
    label_delay,
)
from digitwire_shared.errors import InputError
from digitwire_training.common.clips import FILTERBANK
from digitwire_training.whole_words.job import Job
from digitwire_training.whole_words.papers.labelled import label_scenes, mixing_weights
from digitwire_training.whole_words.trainers.gaussian import tuning_at

_HOURS_AT_STEP = {1: 0.3, 2: 1.6, 3: 0.7, 4: 1.0, 5: 0.5, 6: 0.6}  # as multiples of `hours`
_HIDDEN = 320
_EPOCHS = 6
_BATCH = 512
_WEIGHT_FLOOR = 3e-4  # a state must survive a frame whose four classes all miss it


def train_tied_posterior(job: Job, hours: float) -> Model:
    classes = 4 * len(job.words) + 4
    if classes > MAX_CLASSES:
        raise InputError(f"a tied-posterior model takes at most 15 words, not {len(job.words)}")
    prior, parts = None, []
    for step, share in tqdm(_HOURS_AT_STEP.items(), "labelling", disable=None):
        frames = label_scenes(
            job, hours, job.draw_scenes(f"posteriors {step}", hours * share, step), step
        )
        prior = frames.statics.mean(axis=0) if prior is None else prior
        phonemes, outputs = frames.pseudo_phonemes, frames.outputs
        for end, length in zip(np.cumsum(frames.lengths), frames.lengths, strict=True):
            inputs = NetworkInputs(prior).push(frames.statics[end - length : end], step)
            named = end - length + np.maximum(np.arange(length) - label_delay(step), 0)
            parts.append((inputs.astype(np.float32), phonemes[named], outputs[named]))
    assert prior is not None
    inputs, phonemes, outputs = map(np.concatenate, zip(*parts, strict=True))
    network = job.checkpoints.stage(
        f"posteriors-{hours:g}h", lambda: _train_network(inputs, phonemes, classes, job.inputs.seed)
    )
    codec = TiedPosteriorCodec(network | {"filterbank": FILTERBANK, "prior": prior})
    blocks = np.array_split(inputs[::2], 1 + len(inputs) // 4000)
    posteriors = np.concatenate([codec.decode(codec.quantize_inputs(block)) for block in blocks])
    priors = (np.bincount(phonemes, minlength=MAX_CLASSES) + 1) / (len(phonemes) + MAX_CLASSES)
    priors[classes:] = 1  # These classes are never sent.
    weights = [
        mixing_weights(posteriors[outputs[::2] == output] / priors)
        for output in range(frames.topology.num_outputs)
    ]
    acoustic = TiedPosteriorModel(
        {"weights": np.array(weights).T + _WEIGHT_FLOOR, "priors": priors}
    )
    return Model("tied-posterior", codec, frames.topology, acoustic, tuning_at(0.5))


def _train_network(inputs: NDArray, labels: NDArray, classes: int, seed: int) -> dict[str, NDArray]:
    torch.manual_seed(seed)
    centre, spread = inputs[::10].mean(axis=0), np.maximum(inputs[::10].std(axis=0), 0.5)
    features, targets = torch.from_numpy((inputs - centre) / spread), torch.from_numpy(labels)
    hidden, output = nn.Linear(INPUT_WIDTH, _HIDDEN), nn.Linear(_HIDDEN, classes)
    network = nn.Sequential(hidden, nn.ReLU(), output)
    optimiser = torch.optim.AdamW(network.parameters(), fused=True)
    batches = [rows for _ in range(_EPOCHS) for rows in torch.randperm(len(labels)).split(_BATCH)]
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, len(batches), pct_start=0.1)
    for rows in tqdm(batches, "training", disable=None):
        optimiser.zero_grad()
        nn.functional.cross_entropy(network(features[rows]), targets[rows]).backward()
        optimiser.step()
        schedule.step()
    first = (hidden.weight.detach().numpy() / spread).T
    return {
        "hidden": np.ascontiguousarray(first),
        "hidden_bias": hidden.bias.detach().numpy() - centre @ first,
        "output": output.weight.detach().numpy().T.copy(),
        "output_bias": output.bias.detach().numpy(),
    }
