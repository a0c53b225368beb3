"""Scenes through the codec, in batches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.blocks import FRAMES_PER_ROW
from digitwire_server.acoustic.features import FeatureRecipe, FeatureStream
from digitwire_server.frames import Frames, frames_of_codes
from digitwire_shared.codecs.base import Codec
from digitwire_training.common.draws import whole
from digitwire_training.numbers import layout
from digitwire_training.numbers.learning.loss import Targets
from digitwire_training.numbers.learning.teacher import Teacher
from digitwire_training.numbers.scenes.surroundings import UNSURE, Scene, Surroundings

BLOCKS = 640  # in a batch, which is small enough for the cache
BATCHES_PER_UPDATE = 4
_STEP_SHARES = (0.04, 0.45, 0.12, 0.26, 0.06, 0.07)  # of the scenes, for D = 1 to 6
_STEP_BOUNDS = np.cumsum(_STEP_SHARES)[:-1]
_AFTER_SPEECH, _AFTER_WAITING = 0.22, 0.16  # shares of the scenes


class Batch(NamedTuple):
    inputs: NDArray[np.float32]  # [blocks, width], scene after scene
    lengths: list[int]  # blocks
    targets: Targets


class Batches(NamedTuple):
    surroundings: Surroundings
    codec: Codec
    recipe: FeatureRecipe
    clean: bool
    seed: int
    teacher: Teacher | None = None

    def of_update(self, update: int, job: int = 0) -> list[Batch]:
        rng = np.random.default_rng([self.seed, update, job])
        return [self._batch(rng) for _ in range(BATCHES_PER_UPDATE)]

    def _stream(self, rng: np.random.Generator, frames: Frames, scene: Scene) -> FeatureStream:
        """Scenes are short, so some start as if after a long wait, or after the same speaker."""
        stream, draw = FeatureStream(self.recipe), rng.random()
        labels = scene.labels.take(frames.times, mode="clip")
        is_spoken = (labels != UNSURE) & (labels != layout.SILENCE)
        lead = int(is_spoken.argmax()) - 2
        if (draw < _AFTER_SPEECH or scene.needs_level) and is_spoken.any():
            stream.expect(frames.select(slice(max(0, lead), np.flatnonzero(is_spoken)[-1] + 1)))
        elif draw > 1 - _AFTER_WAITING and lead >= 2:
            times = np.arange(0, whole(rng, 100, 900), frames.steps[0])
            stream.expect(frames.select(np.arange(len(times)) % lead)._replace(times=times))
        return stream

    def _batch(self, rng: np.random.Generator) -> Batch:
        record = self.surroundings.clean_scene if self.clean else self.surroundings.scene
        inputs, labels, scenes = [], [], []
        blocks = 0
        while blocks < BLOCKS:
            step = 1 + int(_STEP_BOUNDS.searchsorted(rng.random()))
            scene = record(rng, step)
            codes = self.codec.quantizer()(scene.features, step)
            frames = frames_of_codes(self.codec, codes, step)
            inputs.append(self._stream(rng, frames, scene).push(frames, last=True)[1])
            row_times = np.arange(0, len(inputs[-1]) * self.recipe.stride, FRAMES_PER_ROW)
            labels.append(scene.labels.take(row_times, mode="clip"))
            scenes.append(scene)
            blocks += len(inputs[-1])
        rows = list(map(len, labels))
        targets = Targets(np.concatenate(labels), rows, [scene.words for scene in scenes])
        if self.teacher:
            dry = [self.surroundings.dry_features(scene, FRAMES_PER_ROW) for scene in scenes]
            targets = targets._replace(taught=self.teacher.odds(dry, rows))
        return Batch(np.concatenate(inputs), list(map(len, inputs)), targets)
