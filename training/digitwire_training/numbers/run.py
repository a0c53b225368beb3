"""The stages in order. The slow ones are checkpointed, so a stopped run goes on where it was."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from digitwire_server.acoustic.blocks import BlockModel
from digitwire_server.acoustic.features import speech_prior
from digitwire_server.model import Model
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import FULL_SCALE
from digitwire_shared.manifest import read_manifest
from digitwire_training.common.checkpoints import Checkpoints
from digitwire_training.common.clips import Clip, spectra_of
from digitwire_training.common.reading import samples_of
from digitwire_training.numbers.learning import export
from digitwire_training.numbers.learning.batches import Batches
from digitwire_training.numbers.learning.learner import Learner
from digitwire_training.numbers.learning.network import block_recipe
from digitwire_training.numbers.learning.teacher import Teacher
from digitwire_training.numbers.scenes.surroundings import Surroundings
from digitwire_training.numbers.scenes.utterances import Utterances
from digitwire_training.numbers.speech.gathering import (
    aligned,
    fingerprint,
    flite_recordings,
    recordings_of,
)
from digitwire_training.numbers.speech.recordings import (
    Recording,
    oh_from_ending,
)
from digitwire_training.numbers.speech.store import Store
from digitwire_training.numbers.speech.unknown_words import check_words

_MOST_VARIETY = 4000


@dataclass(frozen=True)
class Sources:
    manifests: tuple[Path, ...]
    other: tuple[Path, ...]  # real speech too, but its unknown words are not meant to be learnt
    phrases: tuple[Path, ...]  # synthetic speech, which also serves as patterns for real voices
    synthetic: int  # more phrases, spoken by flite
    noise: tuple[Path, ...]
    rooms: tuple[Path, ...]
    clean: bool
    codec: Codec
    seed: int
    start_from: Model | None
    teacher: Model | None


def train_numbers(sources: Sources, updates: int, folder: Path, jobs: int = 1) -> Model:
    start = _network_of(sources.start_from, "--start-from")
    teaching = _network_of(sources.teacher, "--teacher")
    teacher = Teacher(teaching) if teaching else None
    real, made, noise, rooms = (
        [read_manifest(path.resolve()) for path in paths]
        for paths in (
            sources.manifests + sources.other,
            sources.phrases,
            sources.noise,
            sources.rooms,
        )
    )
    of_speech = Checkpoints(folder, fingerprint([*real, *made], sources.synthetic, sources.seed))
    # A run that goes on from a model must not draw the scenes that it has already seen.
    seed = sources.seed ^ int(sources.start_from.hash, 16) if sources.start_from else sources.seed
    rng = np.random.default_rng(seed)

    groups = [recordings_of(rows, folder) for rows in (*real, *made)]
    if sources.synthetic:
        groups.append(flite_recordings(real, sources.synthetic, sources.seed, folder))
    wanted = len(sources.manifests)
    check_words([*chain(*groups[:wanted])], [*chain(*groups[wanted:])])
    groups = aligned(groups, of_speech, sources.seed)
    if not any(groups):
        raise InputError("no recording fits its transcript")
    prior = start.recipe.prior if start else _prior(groups, rng)
    endings = [oh for group in groups[: len(real)] for r in group if (oh := oh_from_ending(r))]
    store = Store([endings, *groups])
    del groups
    utterances = Utterances(store, store.groups[: 1 + len(real)], store.groups[1 + len(real) :])
    noises, responses = ([s for rows in each for s in samples_of(rows)] for each in (noise, rooms))
    surroundings = Surroundings(
        rng, store, utterances, noises, responses, min(_MOST_VARIETY, 2 * updates)
    )

    recipe = block_recipe(prior)
    hashes = [sources.start_from and sources.start_from.hash]
    hashes += [sources.teacher.hash] if sources.teacher else []
    name = fingerprint([*noise, *rooms], sources.clean, sources.codec.hash, *hashes)
    batches = Batches(surroundings, sources.codec, recipe, sources.clean, seed, teacher)
    learner = Learner(batches, of_speech.within(name), start.arrays if start else None)
    learner.learn(updates, jobs)
    return export.model_of(learner.network.weights(), learner.offsets, recipe, sources.codec)


def _network_of(model: Model | None, flag: str) -> BlockModel | None:
    if model is None:
        return None
    if not isinstance(model.acoustic, BlockModel):
        raise InputError(f"{flag} needs a model of the kind `numbers`")
    return model.acoustic


def _prior(groups: list[list[Recording]], rng: np.random.Generator) -> np.ndarray:
    some = [group[i] for group in groups for i in rng.permutation(len(group))[:50]]
    clips = [Clip([spectra_of(r.samples / FULL_SCALE / 4)], (), r.speaker) for r in some]
    return speech_prior(np.concatenate([clip.features()[clip.loud_frames()] for clip in clips]))
