"""One random utterance: its words, accent, voice and pace."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from hibari.g2p import G2P
from numpy.random import Generator
from numpy.typing import NDArray

from digitwire_training.common.draws import pick
from digitwire_training.numbers.speech.phrases import Phrases
from recipes.voices import kokoro
from recipes.voices.accents import ACCENTS, accented, draw_changes

SHARES = {  # of each kind of text, by the pass that learns from it
    "first": {
        "digits": 40, "pairs": 12, "careful": 14, "carried": 24, "changed": 18, "letters": 14,
        "answers": 5, "talk": 5,
    },
    "second": {
        "digits": 30, "pairs": 6, "careful": 10, "carried": 7, "changed": 5, "letters": 1,
        "answers": 1, "ids": 11, "commands": 4, "wordings": 10, "denials": 2, "contrasts": 13,
    },
}  # fmt: skip
_USUAL_SPEEDS = (0.8, 1.35)
_SPEEDS = {
    "digits": (0.85, 1.6),
    "pairs": (0.75, 1.4),
    "careful": (0.6, 1.2),
    "carried": (0.85, 1.4),
    "changed": (0.85, 1.35),
    "letters": (0.7, 1.3),
    "answers": (0.8, 1.3),
    "talk": (0.9, 1.5),
}
# Kokoro is mute for a while at each end, whatever the pace, and would swallow a word said then.
_SILENCE_SPEED = 0.95
_DRAWN_OUT = 0.3  # of the words before a pause


class Plan(NamedTuple):
    kind: str
    accent: str
    voice: str
    words: list[str]
    meant: list[str]  # each word's American phonemes
    phonemes: str  # as they are said, with spaces and punctuation
    style: NDArray[np.float32]
    speeds: NDArray[np.float64]


@cache
def _g2p(british: bool) -> Callable[[str], str]:
    return G2P(british=british)


def plan(rng: Generator, phrases: Phrases, shares_of_kinds: Mapping[str, float]) -> Plan | None:
    """None if the text's phonemes cannot be told apart by word."""
    kind, text = phrases.draw(rng, shares_of_kinds)
    shares = np.array([accent.share for accent in ACCENTS.values()])
    name = list(ACCENTS)[rng.choice(len(shares), p=shares / shares.sum())]
    accent, words = ACCENTS[name], text.split()
    meant, own = (
        _g2p(british)(text).replace(",", "").split()
        for british in (False, bool(rng.random() < accent.british))
    )
    if not len(words) == len(meant) == len(own):
        return None
    changes = draw_changes(rng, accent)
    said = [
        accented(_restressed(rng, sounds, word), changes) + "," * word.endswith(",")
        for word, sounds in zip(words, own, strict=True)
    ]
    phonemes = " ".join(said) + pick(rng, "....?!,")
    phonemes = "".join(c for c in phonemes if c in kokoro.vocabulary())
    voice, style = _voice(rng, accent.voices, len(phonemes))
    bare = [word.rstrip(",").lower() for word in words]
    return Plan(kind, name, voice, bare, meant, phonemes, style, _speeds(rng, kind, phonemes))


def _restressed(rng: Generator, sounds: str, word: str) -> str:
    """People stress either half of a teen, and may stress a letter's or a "ty"'s vowel."""
    if word.rstrip(",").endswith("teen") and rng.random() < 0.35:
        return sounds.replace("ˌ", "*").replace("ˈ", pick(rng, ("ˌ", ""))).replace("*", "ˈ")
    if re.search("ty,?$", word) and rng.random() < 0.15:
        return re.sub("[tTd]i$", "tˌi", sounds)
    return sounds


def _voice(rng: Generator, letters: str, length: int) -> tuple[str, NDArray[np.float32]]:
    """A voice, moved towards or away from others: its timbre and its prosody apart."""
    voices, letter = kokoro.voices(), pick(rng, letters)
    name = pick(rng, [voice for voice in voices if voice[0] == letter])
    style = voices[name][length - 1].copy()
    for half in (slice(128), slice(128, 256)):
        others = [voice for voice in voices if voice[1] == name[1] or rng.random() < 0.15]
        for _ in range(pick(rng, (0, 1, 1, 2))):
            share, other = rng.uniform(-0.2, 0.55), voices[pick(rng, others)][length - 1]
            style[half] += share * (other - style)[half]
    return name, style


def _speeds(rng: Generator, kind: str, phonemes: str) -> NDArray[np.float64]:
    """Kokoro sounds each phoneme in the time of the one before. So the time of the last one
    before a pause is mostly silence, and slowing that would leave a long hiss."""
    pace = np.exp(rng.uniform(*np.log(_SPEEDS.get(kind, _USUAL_SPEEDS))))
    speeds = pace * np.exp(rng.normal(0, 0.12, len(phonemes)))
    for word in re.finditer(r"[^ ]+", phonemes):
        start, end = word.span()
        speeds[start:end] *= np.exp(rng.normal(0, 0.12))
        if word[0][-1] in ",.?!":
            speeds[end - 2] = rng.uniform(0.9, 1.3)
            if rng.random() < _DRAWN_OUT:
                speeds[max(start, end - 4) : end - 2] *= rng.uniform(0.55, 0.9)
    speeds[-2:] = _SILENCE_SPEED
    return np.array([_SILENCE_SPEED, *speeds, _SILENCE_SPEED])
