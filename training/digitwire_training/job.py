"""What every trainer starts from: the clips, a codec, alignments, and scenes made of them."""

import copy
import hashlib
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from digitwire_server.acoustic.features import (
    FeatureRecipe,
    FeatureStream,
    delta_filters,
    delta_recipe,
    speech_prior,
)
from digitwire_server.frames import Frames, frames_of_codes
from digitwire_server.network.topology import MAX_STATES, Topology
from digitwire_shared.codecs.base import Codec
from digitwire_shared.codecs.split_vq import SplitVQ
from digitwire_shared.errors import InputError
from digitwire_shared.manifest import load_samples, read_manifest
from digitwire_shared.vocabulary import NUMERALS
from digitwire_training.checkpoints import Checkpoints
from digitwire_training.codebooks import train_split_vq
from digitwire_training.data.acoustics import Surroundings, voice_and_microphone
from digitwire_training.data.clips import PAUSE, Clip, features_of, spectra_of, through_a_channel
from digitwire_training.data.conditions import HARSH, MILD, Conditions
from digitwire_training.data.joining import ClipGroup
from digitwire_training.data.scenes import Scene, Scenes
from digitwire_training.data.synthetic import random_strings
from digitwire_training.hmm import alignment, baum_welch
from digitwire_training.hmm.baum_welch import Example, Hmm
from digitwire_training.hmm.forward_backward import Trellis

STATES_PER_WORD = 16  # of the aligner, whose states label the scenes
_MAX_WORDS = MAX_STATES // STATES_PER_WORD - 2
_ALIGNER_CLIPS = 3000  # from each manifest
_CODEC_CLIPS = 4000
_MISLABELLED = 60.0  # a clip is dropped if another string beats its transcript by this, a word
_SYNTHETIC_SHARE = 0.08
_ENDINGS = {"oh": ("no", "go")}  # rare words, and other words that end in them
_ENDINGS_SHARE = 0.025


@dataclass(frozen=True)
class Inputs:
    manifests: tuple[Path, ...]
    noise: tuple[Path, ...] = ()
    other: tuple[Path, ...] = ()  # speech outside the vocabulary, for babble and rejection
    clean: bool = False  # no noise, rooms or channels
    synthetic: int = 0  # strings
    seed: int = 0
    codec: Codec | None = None  # None: train one


class Job:
    """Each part is made when it is first used, and the slow ones are checkpointed."""

    def __init__(self, inputs: Inputs, checkpoint_folder: Path) -> None:
        self.inputs = inputs
        self._rows = [read_manifest(path) for path in inputs.manifests]
        spoken = {word for rows in self._rows for row in rows for word in row.words}
        self.words = tuple(w for w in NUMERALS if w in spoken) + tuple(sorted(spoken - {*NUMERALS}))
        if not 1 <= len(self.words) <= _MAX_WORDS:
            raise InputError(
                f"the transcripts hold {len(self.words)} different words, not 1 to {_MAX_WORDS}"
            )
        digest = hashlib.sha256()
        for paths in (inputs.manifests, inputs.noise, inputs.other):
            digest.update(repr([read_manifest(path.resolve()) for path in paths]).encode())
        codec_hash = inputs.codec and inputs.codec.hash
        digest.update(repr((inputs.clean, inputs.synthetic, inputs.seed, codec_hash)).encode())
        self.checkpoints = Checkpoints(checkpoint_folder, digest.hexdigest()[:12])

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
        """Its own stream for each stage, so that a resumed run equals an unbroken one."""
        return np.random.default_rng([self.inputs.seed, zlib.crc32(purpose.encode())])

    def frames(self, features: NDArray, step: int) -> Frames:
        """What the server receives for front-end features [T, 14] of frames 0, step, ..."""
        return frames_of_codes(self.codec, self.codec.quantizer()(features, step), step)

    def model_inputs(self, features: NDArray, step: int, recipe: FeatureRecipe) -> NDArray:
        return FeatureStream(recipe).push(self.frames(features, step), last=True)[1]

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

    @cached_property
    def codec(self) -> Codec:
        return self.inputs.codec or SplitVQ(self.checkpoints.stage("codec", self._train_codec))

    @cached_property
    def prior(self) -> NDArray[np.float32]:
        clips = self._sample(self.rng("prior"), 300)
        return speech_prior(np.concatenate([c.features()[c.loud_frames()] for c in clips]))

    @cached_property
    def aligner(self) -> Hmm:
        """A small model of the clips as they were recorded."""
        arrays = self.checkpoints.stage("aligner", lambda: self._train_aligner().arrays())
        return Hmm.from_arrays(self.words, arrays)

    @cached_property
    def aligned_clips(self) -> list[list[Clip]]:
        """For each manifest, then for the synthetic strings if there are any."""
        groups = [*self._recorded, self._synthetic] if self.inputs.synthetic else self._recorded
        clips = [clip for group in groups for clip in group]
        states = self.checkpoints.stage("alignments", lambda: self._align(clips))["states"]
        pieces = np.split(states, np.cumsum([len(clip) for clip in clips])[:-1])
        kept = sum(
            alignment.label(*pair, STATES_PER_WORD) for pair in zip(clips, pieces, strict=True)
        )
        tqdm.write(f"{kept:,} of {len(clips):,} clips fit their transcripts", file=sys.stderr)
        if not kept:
            raise InputError("no recording fits its transcript")
        return [[clip for clip in group if clip.spans] for group in groups]

    @cached_property
    def scenes(self) -> Scenes:
        groups = list(self.aligned_clips)
        recorded, made = groups[: len(self._recorded)], groups[len(self._recorded) :]
        endings = [
            alignment.word_from_ending(clip, self.words.index(word), STATES_PER_WORD)
            for word, carriers in _ENDINGS.items()
            for clip in self._others
            if word in self.words and clip.text in carriers
        ]
        extras = [(group, _SYNTHETIC_SHARE) for group in made]
        extras.append(([clip for clip in endings if clip], _ENDINGS_SHARE))
        return Scenes(
            [ClipGroup(group) for group in recorded if group],
            [(ClipGroup(group), share) for group, share in extras if group],
            self._others,
            None if self.inputs.clean else self._surroundings,
            self.inputs.seed,
        )

    @cached_property
    def _recorded(self) -> list[list[Clip]]:
        return [
            [
                self._clip(load_samples(row), row.words, row.speaker)
                for row in tqdm(rows, f"reading {path.name}", leave=False, disable=None)
            ]
            for path, rows in zip(self.inputs.manifests, self._rows, strict=True)
        ]

    @cached_property
    def _synthetic(self) -> list[Clip]:
        def synthesise() -> dict[str, NDArray]:
            count = self.inputs.synthetic
            strings = random_strings(self.rng("synthetic"), self.words, count)
            return {
                " ".join((str(index), speaker, *words)): samples
                for index, (samples, words, speaker) in enumerate(
                    tqdm(strings, "synthesising", count, disable=None)
                )
            }

        strings = self.checkpoints.stage("synthetic", synthesise)
        return [self._clip(s, key.split()[2:], key.split()[1]) for key, s in strings.items()]

    @cached_property
    def _others(self) -> list[Clip]:
        clips = []
        for row in (row for path in self.inputs.other for row in read_manifest(path)):
            if not set(row.words) & set(self.words):
                clips.append(self._clip(load_samples(row), (), row.speaker))
                clips[-1].text = " ".join(row.words)
                alignment.label_other_speech(clips[-1])
        return [clip for clip in clips if clip.spans]

    @cached_property
    def _surroundings(self) -> Surroundings:
        rows = [row for path in self.inputs.noise for row in read_manifest(path)]
        noises = [Clip([spectra_of(load_samples(row))], (), row.speaker) for row in rows]
        return Surroundings(self.rng("surroundings"), noises, self._others)

    def _clip(self, samples: NDArray, words: Sequence[str], speaker: str) -> Clip:
        takes = [samples]
        if not self.inputs.clean:
            takes.append(through_a_channel(samples, speaker, self.inputs.seed))
        return Clip(list(map(spectra_of, takes)), tuple(map(self.words.index, words)), speaker)

    def _sample(self, rng: np.random.Generator, most: int) -> list[Clip]:
        """At most `most` clips of each manifest."""
        return [group[i] for group in self._recorded for i in rng.permutation(len(group))[:most]]

    def _train_codec(self) -> dict[str, NDArray]:
        """On every condition, even for a clean model: a device cannot choose where it is."""
        rng, features = self.rng("codec"), []
        for clip in tqdm(self._sample(rng, _CODEC_CLIPS), "codebooks", disable=None):
            loud = clip.loud_frames()
            bands = clip.spectra[0] @ voice_and_microphone(rng, HARSH) / np.float32(clip.levels[0])
            bands = self._surroundings.record(rng, bands, np.where(loud, 0, PAUSE), 1, HARSH)
            features.append(features_of(bands[rng.random(len(clip)) < np.where(loud, 0.3, 0.05)]))
        return dict(train_split_vq(np.concatenate(features), rng).archive.arrays)

    def _example(self, clip: Clip) -> Example:
        recipe = FeatureRecipe(delta_filters(), 4, self.prior)
        return Example(self.model_inputs(clip.features(), 1, recipe), clip.words)

    def _train_aligner(self) -> Hmm:
        clips = self._sample(self.rng("aligner"), _ALIGNER_CLIPS)
        examples = list(map(self._example, clips))
        topology = Topology.untrained(self.words, STATES_PER_WORD)
        hmm = baum_welch.flat_start(topology, examples, [clip.loud_frames() for clip in clips])
        for size in tqdm((1, 1, 1, 2, 2, 4, 4), "flat start", disable=None):
            hmm, _ = baum_welch.reestimate(baum_welch.split(hmm, size, 4 * size), examples)
        return hmm

    def _align(self, clips: Sequence[Clip]) -> dict[str, NDArray]:
        trellis, mixtures = Trellis(self.aligner.topology), self.aligner.gaussians.mixtures()
        states = []
        for clip in tqdm(clips, "aligning", disable=None):
            scores = baum_welch.ALIGNMENT_SCALE * mixtures.score(self._example(clip).features)
            held = trellis.posteriors(scores, 1, clip.words)
            doubt = trellis.posteriors(scores, 1, None).log_likelihood - held.log_likelihood
            states.append(alignment.states_of_posteriors(trellis.topology, held.states))
            if doubt > _MISLABELLED * len(clip.words):
                states[-1][:] = PAUSE
        return {"states": np.concatenate(states)}
