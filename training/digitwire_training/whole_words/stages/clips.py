"""Stage 1: the vocabulary, and the recordings and synthetic strings as clips."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from digitwire_server.acoustic.features import speech_prior
from digitwire_shared.errors import InputError
from digitwire_shared.manifest import read_manifest
from digitwire_shared.manifest_audio import load_samples
from digitwire_shared.vocabulary import NUMERALS
from digitwire_training.common.clips import Clip, spectra_of, through_a_channel
from digitwire_training.common.synthetic import random_strings
from digitwire_training.whole_words.hmm import alignment
from digitwire_training.whole_words.scenes.surroundings import Surroundings
from digitwire_training.whole_words.stages.inputs import Inputs

_PRIOR_CLIPS = 300  # from each manifest


def vocabulary(inputs: Inputs, most: int) -> tuple[str, ...]:
    """The transcripts' words: digits first, then the others in alphabetical order."""
    spoken = {w for path in inputs.manifests for row in read_manifest(path) for w in row.words}
    if not 1 <= len(spoken) <= most:
        raise InputError(f"the transcripts hold {len(spoken)} different words, not 1 to {most}")
    return tuple(w for w in NUMERALS if w in spoken) + tuple(sorted(spoken - {*NUMERALS}))


def read_recordings(inputs: Inputs, words: Sequence[str]) -> list[list[Clip]]:
    """One group for each manifest."""
    return [
        [
            _clip(inputs, load_samples(row), tuple(map(words.index, row.words)), row.speaker)
            for row in tqdm(read_manifest(path), f"reading {path.name}", leave=False, disable=None)
        ]
        for path in inputs.manifests
    ]


def synthesise(inputs: Inputs, words: Sequence[str]) -> dict[str, NDArray]:
    """Samples by "INDEX SPEAKER WORD...", which is a form that a checkpoint can hold."""
    strings = random_strings(inputs.rng("synthetic"), words, inputs.synthetic)
    return {
        " ".join((str(index), speaker, *said)): samples
        for index, (samples, said, speaker) in enumerate(
            tqdm(strings, "synthesising", inputs.synthetic, disable=None)
        )
    }


def synthetic_clips(
    inputs: Inputs, words: Sequence[str], strings: dict[str, NDArray]
) -> list[Clip]:
    clips = []
    for key, samples in strings.items():
        _, speaker, *said = key.split()
        clips.append(_clip(inputs, samples, tuple(map(words.index, said)), speaker))
    return clips


def read_other_speech(inputs: Inputs, words: Sequence[str]) -> list[Clip]:
    """Those recordings of `inputs.other` that hold no word of the vocabulary."""
    clips = []
    for row in (row for path in inputs.other for row in read_manifest(path)):
        if not set(row.words) & set(words):
            clips.append(_clip(inputs, load_samples(row), (), row.speaker))
            clips[-1].text = " ".join(row.words)
            alignment.label_other_speech(clips[-1])
    return [clip for clip in clips if clip.spans]


def read_surroundings(inputs: Inputs, other_speech: list[Clip]) -> Surroundings:
    rows = [row for path in inputs.noise for row in read_manifest(path)]
    noises = [Clip([spectra_of(load_samples(row))], (), row.speaker) for row in rows]
    return Surroundings(inputs.rng("surroundings"), noises, other_speech)


def sample(groups: list[list[Clip]], rng: np.random.Generator, most: int) -> list[Clip]:
    """At most `most` clips of each group."""
    return [group[i] for group in groups for i in rng.permutation(len(group))[:most]]


def measure_prior(groups: list[list[Clip]], rng: np.random.Generator) -> NDArray[np.float32]:
    clips = sample(groups, rng, _PRIOR_CLIPS)
    return speech_prior(np.concatenate([c.features()[c.loud_frames()] for c in clips]))


def _clip(inputs: Inputs, samples: NDArray, words: tuple[int, ...], speaker: str) -> Clip:
    takes = [samples]
    if not inputs.clean:
        takes.append(through_a_channel(samples, speaker, inputs.seed))
    return Clip(list(map(spectra_of, takes)), words, speaker)
