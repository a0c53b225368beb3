"""An endless supply of augmented utterances, with their transcripts and frame labels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_training.data.acoustics import Surroundings, voice_and_microphone
from digitwire_training.data.clips import BANDS_OF_BINS, LOUDNESS, PAUSE, Clip, features_of
from digitwire_training.data.joining import ClipGroup, Speech, joined_string, pick, whole_clip

_LONGEST_STRING = 6  # clips
_VOICES = 4000  # made beforehand, because making one costs as much as using it


class Scene(NamedTuple):
    features: NDArray[np.float64]  # [T, 14] unquantised front-end features, of frames 0, D, ...
    states: NDArray[np.int16]  # [T] the aligner's word states, PAUSE or OTHER
    words: tuple[int, ...]


class Scenes:
    """With no `surroundings` the scenes are clean: spliced and retimed, and nothing else."""

    def __init__(
        self,
        groups: Sequence[ClipGroup],
        shares: Sequence[float],
        others: Sequence[Clip],
        surroundings: Surroundings | None,
        rng: np.random.Generator,
    ) -> None:
        self._groups, self._others, self._surroundings = groups, others, surroundings
        self._thresholds = np.cumsum(shares) / np.sum(shares)
        self._voices = [voice_and_microphone(rng) for _ in range(_VOICES if surroundings else 0)]

    def draw(self, rng: np.random.Generator, step: int = 1, other_share: float = 0.0) -> Scene:
        """`other_share` of the scenes hold speech outside the vocabulary, or no speech."""
        surroundings = self._surroundings
        bands_of_bins = BANDS_OF_BINS
        if surroundings and rng.random() < 0.9:
            bands_of_bins = self._voices[rng.integers(len(self._voices))]
        take = int(surroundings is not None and rng.random() < 0.25)
        if rng.random() < other_share:
            bands, states, words = self._out_of_vocabulary(rng, bands_of_bins, take)
        else:
            bands, states, words = self._in_vocabulary(rng, bands_of_bins, take)
        bands, states = bands[::step], states[::step]
        if surroundings:
            bands = surroundings.record(rng, bands, states, step)
        else:
            bands = bands * np.float32(10 ** rng.uniform(4.5, 7))  # ordinary recording levels
        return Scene(features_of(bands), states, words)

    def _group(self, rng: np.random.Generator) -> ClipGroup:
        return self._groups[int(np.searchsorted(self._thresholds, rng.random()))]

    def _in_vocabulary(self, rng: np.random.Generator, bands_of_bins: NDArray, take: int) -> Speech:
        group = self._group(rng)
        clips = [pick(rng, group.clips)]
        if rng.random() < (0.5 if len(clips[0].words) > 2 else 0.3):
            return whole_clip(rng, clips[0], bands_of_bins, take)
        one_speaker = rng.random() < 0.75
        own_clips = group.by_speaker[clips[0].speaker]
        for _ in range(rng.integers(1, _LONGEST_STRING if len(clips[0].words) < 3 else 3)):
            if rng.random() < 0.13:  # repeated words are the ones that collapse
                clips.append(clips[-1])
            elif one_speaker and len(own_clips) > 2:
                clips.append(pick(rng, own_clips))
            else:
                clips.append(pick(rng, self._group(rng).clips))
        return joined_string(rng, clips, bands_of_bins, take)

    def _out_of_vocabulary(
        self, rng: np.random.Generator, bands_of_bins: NDArray, take: int
    ) -> Speech:
        draw = rng.random()
        if draw < 0.18 or not self._others:
            count = rng.integers(40, 260)
            silence = np.zeros((count, LOUDNESS + 1), np.float32)
            return Speech(silence, np.full(count, PAUSE, np.int16), ())
        if draw < 0.8:
            return whole_clip(rng, pick(rng, self._others), bands_of_bins, take)
        clips = [
            pick(rng, self._others if rng.random() < 0.6 else self._group(rng).clips)
            for _ in range(rng.integers(2, 4))
        ]
        return joined_string(rng, clips, bands_of_bins, take)
