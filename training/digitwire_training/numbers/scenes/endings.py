"""Teens and tens in real voices: a digit, and an ending from "city", "between", or the speaker's
own "two" and "three". Real ones are scarce, and nearly all are American."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from digitwire_training.common.draws import pick
from digitwire_training.common.phones import PHONES
from digitwire_training.numbers.scenes.pacing import Piece
from digitwire_training.numbers.scenes.splicing import Speech, cut, joined, louder, retimed
from digitwire_training.numbers.speech.labels import learnt_word, word_labels
from digitwire_training.numbers.speech.store import Store, Take

_STEMS = {
    "four": ("forty", "fourteen"), "six": ("sixty", "sixteen"), "seven": ("seventy", "seventeen"),
    "eight": ("eighty", "eighteen"), "nine": ("ninety", "nineteen"),
}  # fmt: skip
_ENDINGS = (("T", "IY"), ("T", "IY", "N"), ("T", "W", "IY", "N"))
_LEAST_VOWEL_FRAMES = 7
_OWN_ENDING = 0.55
# Ranges of frames.
_STEM_FRAMES, _T_FRAMES, _N_FRAMES = (5, 9), (5, 14), (7, 17)  # the first for each of its phones
_VOWEL_FRAMES = ((8, 30), (11, 28))  # of "-ty" and "-teen"


class _Sound(NamedTuple):
    take: Take
    phone: str
    start: int  # rows
    end: int


class Endings:
    def __init__(self, store: Store, takes: Sequence[Take]) -> None:
        self._store = store
        self._digits: dict[tuple[str, str], list[list[_Sound]]] = defaultdict(list)  # by speaker
        self._stems: list[Take] = []
        self._endings: tuple[list[list[_Sound]], ...] = [], []  # of "-ty" and "-teen"
        for take in takes:
            sounds = _sounds(take)
            if len(take.tokens) == take.number_words == 1:
                self._digits[take.speaker, take.tokens[0].text].append(sounds)
                self._stems += [take] * (take.tokens[0].text in _STEMS and len(sounds) > 1)
            ends = {token.end for token in take.tokens}
            for after in (i for i, sound in enumerate(sounds, 1) if sound.end in ends):
                for ending in _ENDINGS:
                    run = sounds[max(0, after - len(ending)) : after]
                    if tuple(sound.phone for sound in run) == ending:
                        self._add_ending([sound for sound in run if sound.phone != "W"])

    def _add_ending(self, sounds: list[_Sound]) -> None:
        if sounds[1].end - sounds[1].start >= _LEAST_VOWEL_FRAMES:
            self._endings[len(sounds) - 2].append(sounds)

    def __bool__(self) -> bool:
        return bool(self._stems and all(self._endings))

    def draw(self, rng: Generator) -> Piece:
        take, is_teen = pick(rng, self._stems), int(rng.random() < 0.4)
        digit = take.tokens[0].text
        stem = _sounds(take)[: -1 if digit == "eight" else None]
        ending = self._own_ending(rng, take.speaker) if rng.random() < _OWN_ENDING else None
        ending = (ending or pick(rng, self._endings[is_teen]))[: 2 + is_teen]
        lengths = np.array([sound.end - sound.start for sound in stem], float)
        lengths *= min(1, rng.uniform(*_STEM_FRAMES) * (len(stem) + 1) / lengths.sum())
        ranges = (_T_FRAMES, _VOWEL_FRAMES[is_teen], _N_FRAMES)
        parts = [self._said(rng, sound, n) for sound, n in zip(stem, lengths, strict=True)]
        gain = np.exp(rng.normal(-0.15 if is_teen else -0.45, 0.3))
        for sound, frames in zip(ending, ranges, strict=False):
            parts.append(louder(self._said(rng, sound, rng.uniform(*frames)), gain))
        edges = np.cumsum([0, *(len(part.rows) for part in parts)]).tolist()
        timed = [(s.phone, edges[i], edges[i + 1]) for i, s in enumerate([*stem, *ending])]
        word = learnt_word(name := _STEMS[digit][is_teen])
        labels = np.array(word_labels(word, timed), np.int16)
        speech = joined(parts)._replace(labels=labels, words=[(word, 0, edges[-1])])
        speech = speech._replace(text=[(name, 0, edges[-1])])
        return Piece(speech, take, take.tokens[0].start, take.tokens[0].start)

    def _own_ending(self, rng: Generator, speaker: str) -> list[_Sound] | None:
        own = [
            self._digits.get((speaker, d)) for d in ("two", "three", pick(rng, ("one", "seven")))
        ]
        two, three, nasal = (pick(rng, sounds) if sounds else [] for sounds in own)
        if not (two and three and nasal):
            return None
        vowel = three[-1]._replace(start=(4 * three[-1].start + three[-1].end) // 5)  # past the r
        return [two[0], vowel, nasal[-1]]

    def _said(self, rng: Generator, sound: _Sound, frames: float) -> Speech:
        speech = cut(self._store, sound.take, sound.start, sound.end)._replace(words=[])
        return retimed(rng, speech, max(0.5, len(speech.rows) / frames))


def _sounds(take: Take) -> list[_Sound]:
    return [_Sound(take, PHONES[phone], start, end) for phone, start, end in take.phones.tolist()]
