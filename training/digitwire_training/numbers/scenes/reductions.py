"""Accents that real voices can be given by leaving frames out: no puff after a "t", no last
consonant, short and flat vowels."""

import numpy as np
from numpy.random import Generator

from digitwire_training.common.phones import PHONES, VOWELS
from digitwire_training.numbers import layout
from digitwire_training.numbers.scenes.splicing import MIN_WORD_FRAMES, Speech

_PUFFED, _WEAK_AT_THE_END = ("P", "T", "K"), ("N", "V", "T", "D", "S", "R")
_HISSED = ("S", "Z", "F", "TH", "SH", "HH", *_PUFFED)
_LEAST_FRAMES = 2
_NAME_OF_PLAIN = {o: phone for phone in PHONES for o in layout.PLAIN_OUTPUTS[phone]}
_PHONE_OF_OUTPUT = np.array([_NAME_OF_PLAIN.get(o, "") for o in layout.PLAIN_OF_OUTPUT.tolist()])


def reduced(rng: Generator, speech: Speech) -> Speech:
    """As one speaker would say it, who has each habit or not."""
    puff = rng.uniform(0.25, 0.5) if rng.random() < 0.6 else 1  # each is the share that is kept
    vowel = rng.uniform(0.55, 0.8) if rng.random() < 0.4 else 1
    weak = [phone for phone in _WEAK_AT_THE_END if rng.random() < 0.25]
    phones = _PHONE_OF_OUTPUT[speech.labels]
    edges = [0, *(np.flatnonzero(phones[1:] != phones[:-1]) + 1).tolist(), len(phones)]
    names, word_ends = [*phones[edges[:-1]].tolist(), ""], {end for _, _, end in speech.words}
    is_kept = np.ones(len(phones), bool)
    for phone, following, start, end in zip(names, names[1:], edges, edges[1:], strict=False):
        if end in word_ends or not following:
            share = 0.2 if phone in weak else vowel if phone in VOWELS else 1
        else:
            share = vowel if phone in VOWELS else puff if phone in _PUFFED else 1
        is_kept[start + max(_LEAST_FRAMES, round(share * (end - start))) : end] = False
    for _, start, end in speech.words:
        if is_kept[start:end].sum() < MIN_WORD_FRAMES:
            is_kept[start:end] = True
    return speech.select(np.flatnonzero(is_kept))


def with_soft_consonants(rng: Generator, speech: Speech) -> Speech:
    """A telephone's band and its noise suppression leave little of a hiss or a burst."""
    is_hiss = np.isin(_PHONE_OF_OUTPUT[speech.labels], _HISSED).astype(np.float32)
    decibels = np.convolve(is_hiss, (0.25, 0.5, 0.25))[1:-1] * rng.uniform(6, 24)
    return speech._replace(gains=speech.gains * (10 ** (-decibels / 20)).astype(np.float32))
