"""What every trainer starts from: the results of `stages`, which are listed here in order."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.features import FeatureRecipe, delta_recipe
from digitwire_shared.codecs.base import Codec
from digitwire_shared.codecs.split_vq import SplitVQ
from digitwire_training.common.checkpoints import Checkpoints
from digitwire_training.common.clips import Clip
from digitwire_training.whole_words.hmm.baum_welch import Example, Hmm
from digitwire_training.whole_words.scenes.conditions import MILD, Conditions
from digitwire_training.whole_words.scenes.supply import Scene, Scenes
from digitwire_training.whole_words.scenes.surroundings import Surroundings
from digitwire_training.whole_words.stages import clips
from digitwire_training.whole_words.stages.aligner import MAX_WORDS, align, label, train_aligner
from digitwire_training.whole_words.stages.codec import model_inputs, train_codec
from digitwire_training.whole_words.stages.inputs import Inputs
from digitwire_training.whole_words.stages.scenes import gather_scenes


class Job:
    """Each stage runs when its result is first used, and the slow ones are checkpointed."""

    def __init__(self, inputs: Inputs, checkpoint_folder: Path) -> None:
        self.inputs = inputs
        self.words = clips.vocabulary(inputs, MAX_WORDS)
        self.checkpoints = Checkpoints(checkpoint_folder, inputs.fingerprint())

    def variant(self, codec: Codec | None = None, clean: bool = False) -> "Job":
        """The same clips and alignments, for a comparison with another codec or no noise."""
        other = copy.copy(self)
        other.inputs = replace(self.inputs, clean=clean, codec=codec or self.codec)
        vars(other).update(aligner=self.aligner, aligned_clips=self.aligned_clips)
        for name in ("codec", "scenes"):
            vars(other).pop(name, None)
        other.checkpoints = self.checkpoints.within(f"{other.codec.hash}-{clean=}")
        return other

    def rng(self, purpose: str) -> np.random.Generator:
        return self.inputs.rng(purpose)

    # 1. Clips

    @cached_property
    def _recorded(self) -> list[list[Clip]]:
        return clips.read_recordings(self.inputs, self.words)

    @cached_property
    def _synthetic(self) -> list[Clip]:
        strings = self.checkpoints.stage(
            "synthetic", lambda: clips.synthesise(self.inputs, self.words)
        )
        return clips.synthetic_clips(self.inputs, self.words, strings)

    @cached_property
    def _other_speech(self) -> list[Clip]:
        return clips.read_other_speech(self.inputs, self.words)

    @cached_property
    def _surroundings(self) -> Surroundings:
        return clips.read_surroundings(self.inputs, self._other_speech)

    @cached_property
    def prior(self) -> NDArray[np.float32]:
        return clips.measure_prior(self._recorded, self.rng("prior"))

    # 2. Codec

    @cached_property
    def codec(self) -> Codec:
        def train() -> dict[str, NDArray]:
            codec = train_codec(self._recorded, self._surroundings, self.rng("codec"))
            return dict(codec.archive.arrays)

        return self.inputs.codec or SplitVQ(self.checkpoints.stage("codec", train))

    def model_inputs(self, features: NDArray, step: int, recipe: FeatureRecipe) -> NDArray:
        return model_inputs(self.codec, features, step, recipe)

    # 3. Aligner

    @cached_property
    def aligner(self) -> Hmm:
        """A small model of the clips as they were recorded."""

        def train() -> dict[str, NDArray]:
            rng = self.rng("aligner")
            return train_aligner(self._recorded, self.words, self.codec, self.prior, rng).arrays()

        return Hmm.from_arrays(self.words, self.checkpoints.stage("aligner", train))

    @cached_property
    def aligned_clips(self) -> list[list[Clip]]:
        """A group for each manifest, then one for the synthetic strings if there are any."""
        groups = [*self._recorded, self._synthetic] if self.inputs.synthetic else self._recorded
        arrays = self.checkpoints.stage(
            "alignments", lambda: {"states": align(groups, self.aligner, self.codec, self.prior)}
        )
        return label(groups, arrays["states"])

    # 4. Scenes

    @cached_property
    def scenes(self) -> Scenes:
        aligned = self.aligned_clips
        surroundings = None if self.inputs.clean else self._surroundings
        return gather_scenes(self.inputs, self.words, aligned, self._other_speech, surroundings)

    def draw_scenes(
        self, purpose: str, hours: float, step: int = 1, conditions: Conditions = MILD
    ) -> Iterator[Scene]:
        rng, frames = self.rng(purpose), 0
        while frames < hours * 360_000:
            scene = self.scenes.draw(rng, step, conditions=conditions)
            frames += len(scene.features) * step
            yield scene

    def examples(
        self, purpose: str, hours: float, step: int = 1, conditions: Conditions = MILD
    ) -> list[Example]:
        """Scenes through the codec, as statics, deltas and accelerations."""
        recipe = delta_recipe(self.prior)
        return [
            Example(self.model_inputs(scene.features, step, recipe), scene.words)
            for scene in self.draw_scenes(purpose, hours, step, conditions)
        ]
