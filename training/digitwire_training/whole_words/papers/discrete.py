"""The discrete model, and codebooks trained for mutual information (Stadermann and Rigoll)."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from digitwire_server.acoustic.discrete import DiscreteModel
from digitwire_server.model import Model
from digitwire_shared.codecs.split_vq import PAIRS, SplitVQ
from digitwire_training.whole_words.job import Job
from digitwire_training.whole_words.papers.labelled import full_rate_frames
from digitwire_training.whole_words.trainers.gaussian import tuning_at

_BACK_OFF_FRAMES = 20.0  # of the overall histogram, added to each state's
_MMI_UPDATES = 120
_MMI_BATCH = 10_000
_MMI_RATE = 0.06  # of the typical distance between neighbouring entries


def log_histograms(codes: NDArray, size: int, outputs: NDArray, num_outputs: int) -> NDArray:
    """[size, num_outputs] log P(code | output)."""
    counts = np.zeros((size, num_outputs))
    np.add.at(counts, (codes, outputs), 1)
    overall = counts.sum(axis=1, keepdims=True) + 1
    counts += _BACK_OFF_FRAMES * overall / overall.sum()
    return np.log(counts / counts.sum(axis=0))


def train_discrete(job: Job, hours: float, mmi_codebooks: bool = False) -> Model:
    frames = full_rate_frames(job, hours)
    codec = train_mmi_codec(job, hours) if mmi_codebooks else job.codec
    blocks = np.array_split(frames.statics, 1 + len(frames.statics) // 2000)
    codes = np.concatenate([codec.quantizer()(block, 1) for block in blocks])
    tables = [
        log_histograms(column, 1 << bits, frames.outputs, frames.topology.num_outputs)
        for column, bits in zip(codes.T, codec.field_bits, strict=True)
    ]
    acoustic = DiscreteModel({"log_probabilities": np.vstack(tables).astype(np.float16)})
    return Model("discrete", codec, frames.topology, acoustic, tuning_at(0.4))


def train_mmi_codec(job: Job, hours: float) -> SplitVQ:
    def optimise() -> dict[str, NDArray]:
        frames, rng = full_rate_frames(job, hours), job.rng("mmi codebooks")
        arrays = dict(job.codec.archive.arrays)
        for index, pair in enumerate(PAIRS):
            name, scale = f"codebook{index}", np.sqrt(arrays["weights"][index])
            points = frames.statics[:, pair] * scale
            moved = most_informative(arrays[name] * scale, points, frames.pseudo_phonemes, rng)
            arrays[name] = (moved / scale).astype(np.float32)
        return arrays

    return SplitVQ(job.checkpoints.stage(f"mmi-codec-{hours:g}h", optimise))


def most_informative(
    entries: NDArray, points: NDArray, classes: NDArray, rng: np.random.Generator
) -> NDArray:
    """Move the entries down the gradient of H(class | nearest entry), with "nearest" softened."""
    entries, points = entries.astype(np.float32), points.astype(np.float32)
    between = np.linalg.norm(entries[:, None] - entries, axis=2)
    spacing = np.median(np.sort(between, axis=1)[:, 1])
    sharpness = 6 / spacing**2
    one_hot = np.eye(classes.max() + 1, dtype=np.float32)
    joint = mean = square = np.zeros(1, np.float32)
    for update in range(1, _MMI_UPDATES + 1):
        rows = rng.integers(len(points), size=_MMI_BATCH)
        batch, labels = points[rows], classes[rows]
        closeness = sharpness * (2 * batch @ entries.T - (entries**2).sum(axis=1))
        shares = softmax(np.maximum(closeness - closeness.max(axis=1, keepdims=True), -30), axis=1)
        joint = 0.8 * joint + one_hot[labels].T @ shares + 0.01  # [classes, entries]
        reward = np.log(joint / joint.sum(axis=0))[labels]
        pull = shares * (reward - (shares * reward).sum(axis=1, keepdims=True))
        gradient = pull.T @ batch - pull.sum(axis=0)[:, None] * entries
        mean, square = 0.8 * mean + 0.2 * gradient, 0.95 * square + 0.05 * gradient**2
        direction = mean / (np.sqrt(square / (1 - 0.95**update)) + 1e-3)
        entries = entries + _MMI_RATE * spacing * (1 - update / _MMI_UPDATES) * direction
    return entries
