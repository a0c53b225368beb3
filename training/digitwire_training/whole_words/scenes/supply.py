"""An endless supply of augmented utterances, with their transcripts and frame labels."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_training.common.clips import BANDS_OF_BINS, LOUDNESS, PAUSE, Clip, features_of
from digitwire_training.common.colouring import voice_and_microphone
from digitwire_training.common.draws import pick
from digitwire_training.whole_words.scenes.conditions import MILD, Conditions
from digitwire_training.whole_words.scenes.joining import (
    ClipGroup,
    Setting,
    Speech,
    joined_string,
    whole_clip,
)
from digitwire_training.whole_words.scenes.surroundings import (
    ORDINARY_DBFS,
    Surroundings,
    loudness_at,
)

_LONGEST_STRING = 6  # clips
_VOICES = 4000  # made beforehand, because making one costs as much as using it


class Scene(NamedTuple):
    features: NDArray[np.float64]  # [T, 14] unquantised front-end features, of frames 0, D, ...
    states: NDArray[np.int16]  # [T] the aligner's word states, PAUSE or OTHER
    words: tuple[int, ...]


class Scenes:
    """With no `surroundings` the scenes are clean: spliced and retimed, and nothing else.

    `extras` are groups of made-up clips, each with its share beside the recorded groups' 1.
    """

    def __init__(
        self,
        recorded: Sequence[ClipGroup],
        extras: Sequence[tuple[ClipGroup, float]],
        others: Sequence[Clip],
        surroundings: Surroundings | None,
        seed: int,
    ) -> None:
        self._groups = [*recorded, *(group for group, _ in extras)]
        self._word_counts = np.array([sum(len(c.words) for c in g.clips) for g in recorded])
        self._extra_shares = [share for _, share in extras]
        self._others, self._surroundings, self._seed = others, surroundings, seed
        self._voices = cache(self._make_voices)
        self._thresholds = cache(self._make_thresholds)

    def draw(
        self,
        rng: np.random.Generator,
        step: int = 1,
        other_share: float = 0.0,
        conditions: Conditions = MILD,
    ) -> Scene:
        """`other_share` of the scenes hold speech outside the vocabulary, or no speech."""
        surroundings = self._surroundings
        bands_of_bins = BANDS_OF_BINS
        if surroundings and rng.random() < conditions.new_voice:
            bands_of_bins = self._voices(conditions)[rng.integers(_VOICES)]
        take = int(surroundings is not None and rng.random() < conditions.channel)
        make = self._out_of_vocabulary if rng.random() < other_share else self._in_vocabulary
        bands, states, words = make(rng, Setting(conditions, bands_of_bins, take))
        bands, states = bands[::step], states[::step]
        if surroundings:
            bands = surroundings.record(rng, bands, states, step, conditions)
        else:
            bands = bands * loudness_at(rng.uniform(*ORDINARY_DBFS))
        return Scene(features_of(bands), states, words)

    def _make_voices(self, conditions: Conditions) -> list[NDArray]:
        rng = np.random.default_rng(self._seed)
        return [voice_and_microphone(rng, conditions.voices) for _ in range(_VOICES)]

    def _make_thresholds(self, exponent: float) -> NDArray:
        # An exponent under 1 keeps a small manifest of natural strings from being drowned.
        sizes = self._word_counts**exponent
        shares = np.append(sizes / sizes.sum(), self._extra_shares)
        return np.cumsum(shares)[:-1] / shares.sum()

    def _group(self, rng: np.random.Generator, setting: Setting) -> ClipGroup:
        thresholds = self._thresholds(setting.conditions.manifest_exponent)
        return self._groups[int(thresholds.searchsorted(rng.random()))]

    def _in_vocabulary(self, rng: np.random.Generator, setting: Setting) -> Speech:
        group = self._group(rng, setting)
        clips = [pick(rng, group.clips)]
        if rng.random() < (0.5 if len(clips[0].words) > 2 else 0.3):
            return whole_clip(rng, clips[0], setting)
        one_speaker = rng.random() < 0.75
        own_clips = group.by_speaker[clips[0].speaker]
        for _ in range(rng.integers(1, _LONGEST_STRING if len(clips[0].words) < 3 else 3)):
            if rng.random() < 0.13:  # A model tends to merge a repeated word into one.
                clips.append(clips[-1])
            elif one_speaker and len(own_clips) > 2:
                clips.append(pick(rng, own_clips))
            else:
                clips.append(pick(rng, self._group(rng, setting).clips))
        return joined_string(rng, clips, setting)

    def _out_of_vocabulary(self, rng: np.random.Generator, setting: Setting) -> Speech:
        draw = rng.random()
        if draw < 0.18 or not self._others:
            count = rng.integers(40, 260)
            silence = np.zeros((count, LOUDNESS + 1), np.float32)
            return Speech(silence, np.full(count, PAUSE, np.int16), ())
        if draw < 0.8:
            return whole_clip(rng, pick(rng, self._others), setting)
        clips = [
            pick(rng, self._others if rng.random() < 0.6 else self._group(rng, setting).clips)
            for _ in range(rng.integers(2, 4))
        ]
        return joined_string(rng, clips, setting)
