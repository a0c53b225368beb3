"""All the labelled speech end to end, so that any new utterance is a list of its rows.

Glossary
    row     a 10 ms frame of the store
    take    one recording's stretch of rows
    token   one word of a take
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_erosion

from digitwire_server.network.lexicon import words_in
from digitwire_shared.frontend import FRAME_LENGTH, FRAME_SHIFT
from digitwire_training.common.channels import active_power
from digitwire_training.common.phones import PHONES
from digitwire_training.numbers import layout
from digitwire_training.numbers.speech.labels import (
    frame_labels,
    is_number,
    learnt_word,
    timed_words,
)
from digitwire_training.numbers.speech.recordings import Recording

_GUARD = 5  # rows of zeros around each take, which splicing may read into
_MIN_NUMBER_FRAMES = 8


class Token(NamedTuple):
    text: str
    word: int  # in LEARNT_WORDS, or -1
    start: int  # rows
    end: int
    written: str = ""  # as the transcript spells the word, up to and with this token

    @property
    def is_number(self) -> bool:
        return is_number(self.word)


@dataclass(eq=False)
class Take:
    speaker: str
    start: int  # rows
    end: int
    tokens: list[Token]
    phones: NDArray[np.int32]  # [phones, 3]: index in PHONES, start row, end row
    quiet: NDArray[np.intp] = field(repr=False)  # rows of silence, away from the words

    @cached_property
    def number_words(self) -> int:
        return sum(token.is_number for token in self.tokens)


class Store:
    """`groups` holds the takes of each list of recordings that it was given."""

    def __init__(self, groups: Sequence[Sequence[Recording]]) -> None:
        sizes = [len(r.samples) // FRAME_SHIFT + _GUARD for group in groups for r in group]
        rows = sum(sizes) + _GUARD
        self.samples = np.zeros(rows * FRAME_SHIFT, np.int16)
        self.labels = np.full(rows, layout.SILENCE, np.int16)
        self.gains = np.zeros(rows, np.float32)  # that bring each take to an active power of 1
        self.powers = np.zeros(rows, np.float32)  # after the gain
        self._next = _GUARD
        self.groups = [[take for r in group if (take := self._add(r))] for group in groups]
        self.by_speaker: dict[str, list[Take]] = defaultdict(list)
        for take in (take for group in self.groups for take in group):
            self.by_speaker[take.speaker].append(take)

    def _add(self, recording: Recording) -> Take | None:
        start, samples = self._next, recording.samples
        self._next += len(samples) // FRAME_SHIFT + _GUARD
        frames = (len(samples) - FRAME_LENGTH) // FRAME_SHIFT + 1
        if frames < _MIN_NUMBER_FRAMES:
            return None
        self.samples[start * FRAME_SHIFT :][: len(samples)] = samples
        wave = samples.astype(np.float32)
        power, sharpness = _powers(wave - wave.mean(), frames), _powers(np.diff(wave), frames)
        labels = frame_labels(recording, frames)
        tokens, phones = [], []
        written = (w for word in recording.words for w in [*words_in(word)[:-1], word])
        for text, timed in timed_words(recording):
            if not timed or timed[-1][2] > frames + 3 or timed[0][1] >= frames:
                return None
            first, after = _audible(sharpness, labels, timed[0][1], min(timed[-1][2], frames))
            word = learnt_word(text)
            if is_number(word) and after - first < _MIN_NUMBER_FRAMES:
                return None
            tokens.append(Token(text, word, start + first, start + after, next(written)))
            phones += [
                (PHONES.index(phone), start + max(a, first), start + min(b, after))
                for phone, a, b in timed
                if min(b, after) > max(a, first)
            ]
        if not tokens:
            return None
        level = active_power(power[labels != layout.SILENCE]) + 1e-3
        rows = slice(start, start + frames)
        self.labels[rows], self.gains[rows], self.powers[rows] = labels, level**-0.5, power / level
        quiet = binary_erosion(labels == layout.SILENCE, iterations=2, border_value=1)
        quiet &= power < 0.02 * level
        return Take(
            recording.speaker, start, start + frames, tokens,
            np.array(phones, np.int32), start + np.flatnonzero(quiet),
        )  # fmt: skip


def _powers(wave: NDArray, frames: int) -> NDArray[np.float32]:
    """Of the 20 ms in the middle of each frame."""
    margin = FRAME_LENGTH // 2 - FRAME_SHIFT
    halves = (
        (wave[margin:][: (frames + 1) * FRAME_SHIFT] ** 2).reshape(-1, FRAME_SHIFT).mean(axis=1)
    )
    return (halves[:-1] + halves[1:]) / 2


def _audible(powers: NDArray, labels: NDArray, start: int, end: int) -> tuple[int, int]:
    """Aligners let a word take in the silence and echo beside it. Relabel those as silence."""
    at_start = start == 0 or labels[start - 1] == layout.SILENCE
    at_end = end == len(labels) or labels[end] == layout.SILENCE
    if not at_start and not at_end:
        return start, end
    floor, peak = (
        np.partition(powers, len(powers) // 20)[len(powers) // 20],
        powers[start:end].max(),
    )
    least = min(max(2.5 * floor, peak * 10**-3.6), peak * 10**-2.2)
    heard = start + np.flatnonzero(powers[start:end] >= least)
    first = max(start, int(heard[0]) - 1) if at_start else start
    after = min(end, int(heard[-1]) + 2) if at_end else end
    if after - first < 12:
        return start, end
    labels[start:first] = labels[after:end] = layout.SILENCE
    return first, after
