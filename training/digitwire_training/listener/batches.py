"""Scenes through the codec, with their texts, in batches."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from digitwire_server.frames import frames_of_codes
from digitwire_server.listener.inputs import LEAD_ROWS, MAX_FRAMES, STRIDE, inputs_of
from digitwire_server.listener.spelling import CUT_WORD, END, NO_TIMES, START, Spelling
from digitwire_shared.codecs.base import Codec
from digitwire_training.numbers import layout
from digitwire_training.numbers.scenes.surroundings import UNSURE, Scene, Surroundings

IGNORED = -100  # in place of a target
_ROWS = 1400  # at least, in a batch: about half a minute
# For D = 2 to 6. The listener takes every other frame of D = 1.
_STEP_BOUNDS = np.cumsum((0.76, 0.07, 0.11, 0.03))
_ENCODED_FRAMES = 2 * STRIDE  # full-rate frames in each row that the encoder gives
_SPELLINGS = {"o": "oh", "ok": "okay", "er": "uh", "naught": "nought", "xray": "x-ray"}


class Batch(NamedTuple):
    inputs: Tensor  # [rows, width], scene after scene
    lengths: list[int]  # rows
    phones: Tensor  # [rows / 2] the first pass's plain outputs
    tokens: Tensor  # what the decoder is given, scene after scene
    counts: list[int]
    targets: Tensor  # the token that follows each
    spans: Tensor  # [tokens, rows / 2]: where the target's word is said. Sums to 1, or is all 0


def draw_step(rng: Generator) -> int:
    return 2 + int(_STEP_BOUNDS.searchsorted(rng.random()))


def heard_inputs(codec: Codec, features: NDArray, step: int) -> NDArray[np.float32]:
    frames = frames_of_codes(codec, codec.quantizer()(features, step), step)
    return inputs_of(frames.times, frames.steps, frames.vectors)


class Batches(NamedTuple):
    surroundings: Surroundings
    codec: Codec
    spelling: Spelling
    seed: int

    def of_update(self, update: int) -> Batch:
        rng = np.random.default_rng([self.seed, update])
        inputs, phones, tokens, counts, targets, spans = [], [], [], [], [], []
        rows = 0
        while rows < _ROWS:
            step = draw_step(rng)
            scene = self.surroundings.scene(rng, step)
            if len(scene.labels) > MAX_FRAMES:
                continue
            inputs.append(heard_inputs(self.codec, scene.features, step))
            phones.append(_phones(scene, len(inputs[-1]) // 2))
            own, own_spans = self._tokens(scene, rows * STRIDE)
            tokens += [START, NO_TIMES, *own]
            targets += [IGNORED, *own, END]
            spans += [(0, 0), *own_spans, (0, 0)]
            counts.append(len(own) + 2)
            rows += len(inputs[-1])
        starts, ends = np.array(spans).T[:, :, None]
        edges = np.arange(rows // 2) * _ENCODED_FRAMES
        overlaps = (np.minimum(ends, edges + _ENCODED_FRAMES) - np.maximum(starts, edges)).clip(0)
        shares = overlaps / overlaps.sum(axis=1, keepdims=True).clip(1)
        return Batch(
            torch.from_numpy(np.concatenate(inputs)),
            list(map(len, inputs)),
            torch.from_numpy(np.concatenate(phones)),
            torch.tensor(tokens),
            counts,
            torch.tensor(targets),
            torch.from_numpy(shares).float(),
        )

    def _tokens(self, scene: Scene, offset: int) -> tuple[list[int], list[tuple[int, int]]]:
        """Each with its word's frames in the batch, where the scene starts at `offset`."""
        tokens, spans, offset = list[int](), [], offset + LEAD_ROWS * STRIDE
        for word, start, end in scene.text:
            own = self.spelling.tokens([_SPELLINGS.get(word, word)])
            tokens += own
            spans += [(0, 0) if word == CUT_WORD else (offset + start, offset + end)] * len(own)
        return tokens, spans


def _phones(scene: Scene, rows: int) -> NDArray[np.int64]:
    frames = np.arange(rows) * _ENCODED_FRAMES + 1 - LEAD_ROWS * STRIDE
    labels = scene.labels.take(frames, mode="clip")
    is_known = (frames >= 0) & (frames < len(scene.labels)) & (labels != UNSURE)
    return np.where(is_known, layout.PLAIN_OF_OUTPUT[labels] - layout.SILENCE, IGNORED)
