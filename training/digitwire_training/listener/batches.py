"""Scenes through the codec, with their texts, in batches."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from digitwire_server.frames import frames_of_codes
from digitwire_server.listener.inputs import MAX_FRAMES, inputs_of, without_long_pauses
from digitwire_server.listener.marks import marks_of
from digitwire_server.listener.spelling import CUT_WORD, END, NO_TIMES, START, Spelling
from digitwire_shared.codecs.base import Codec
from digitwire_training.numbers import layout
from digitwire_training.numbers.scenes.surroundings import UNSURE, Scene, Surroundings

IGNORED = -100  # in place of a target
_ROWS = 2200  # at least, in a batch: 44 s
# For D = 2 to 6. The listener takes every other frame of D = 1.
_STEP_BOUNDS = np.cumsum((0.76, 0.07, 0.11, 0.03))
_SPELLINGS = {"o": "oh", "ok": "okay", "er": "uh", "naught": "nought", "xray": "x-ray"}


class Batch(NamedTuple):
    inputs: Tensor  # [rows, width], scene after scene
    lengths: list[int]  # rows
    phones: Tensor  # [rows / 2] the first pass's plain outputs
    tokens: Tensor  # what the decoder is given, scene after scene
    counts: list[int]
    targets: Tensor  # the token that follows each
    spans: Tensor  # [tokens, rows / 2]: where the target's word is said. Sums to 1, or is all 0
    marks: list[list[int]]  # of each scene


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

    def of_update(self, update: int, part: int) -> Batch:
        rng = np.random.default_rng([self.seed, update, part])
        inputs, phones, tokens, counts, targets, spans, marks = [], [], [], [], [], [], []
        rows = 0
        while rows < _ROWS:
            step = draw_step(rng)
            scene = self.surroundings.scene(rng, step)
            if len(scene.labels) > MAX_FRAMES:
                continue
            heard, times = without_long_pauses(heard_inputs(self.codec, scene.features, step))
            inputs.append(heard)
            phones.append(_phones(scene, times[::2], heard[::2, -1] > 0))
            own, own_spans = self._tokens(scene)
            tokens += [START, NO_TIMES, *own]
            targets += [IGNORED, *own, END]
            starts, ends = np.array([(0, 0), *own_spans, (0, 0)]).T[:, :, None]
            is_said = (starts <= times) & (times < ends) & (heard[:, -1] > 0)
            spans.append(torch.from_numpy(is_said[:, ::2] | is_said[:, 1::2]).float())
            counts.append(len(own) + 2)
            marks.append(marks_of(self.spelling.words(own)))
            rows += len(heard)
        return Batch(
            torch.from_numpy(np.concatenate(inputs)),
            list(map(len, inputs)),
            torch.from_numpy(np.concatenate(phones)),
            torch.tensor(tokens),
            counts,
            torch.tensor(targets),
            functional.normalize(torch.block_diag(*spans), p=1),
            marks,
        )

    def _tokens(self, scene: Scene) -> tuple[list[int], list[tuple[int, int]]]:
        """Each with its word's frames."""
        tokens, spans = list[int](), []
        for word, start, end in scene.text:
            own = self.spelling.tokens([_SPELLINGS.get(word, word)])
            tokens += own
            spans += [(0, 0) if word == CUT_WORD else (start, end)] * len(own)
        return tokens, spans


def _phones(scene: Scene, times: NDArray, has_audio: NDArray) -> NDArray[np.int64]:
    labels = scene.labels.take(times + 1, mode="clip")
    is_known = has_audio & (labels != UNSURE)
    return np.where(is_known, layout.PLAIN_OF_OUTPUT[labels] - layout.SILENCE, IGNORED)
