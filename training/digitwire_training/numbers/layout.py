"""Which of the network's outputs score each stretch of the lexicon's words.

Glossary
    output   a vowel has three and a consonant two. The parts' come first, then silence, then the
             plain phones', which score other talk
    learnt   the words that sequence training tells from each other and from talk. The number
             words, which have parts, come first. The shortest small words are only talk to it
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.lexicon import LEXICON, PARTS, Role, has_parts
from digitwire_training.common.phones import PHONES, VOWELS

Phones = list[tuple[str, range]]  # each with its outputs

NUMBER_WORDS = tuple(filter(has_parts, LEXICON))
_SMALL = (Role.ARTICLE, Role.LINK, Role.HESITATION)
LEARNT_WORDS = NUMBER_WORDS + tuple(
    word for word, entry in LEXICON.items() if word not in NUMBER_WORDS and entry.role not in _SMALL
)


def _numbered(phones: Sequence[str], first: int) -> Phones:
    bounds = (first + np.cumsum([0, *(3 if phone in VOWELS else 2 for phone in phones)])).tolist()
    return [(phone, range(*bounds[index : index + 2])) for index, phone in enumerate(phones)]


def _part_phones() -> dict[str, Phones]:
    phones, first = {}, 0
    for part, spelling in PARTS.items():
        phones[part] = _numbered(spelling.split(), first)
        first = phones[part][-1][1].stop
    return phones


_PART_PHONES = _part_phones()
SILENCE = sum(len(outputs) for phones in _PART_PHONES.values() for _, outputs in phones)
FIRST_PLAIN = SILENCE + 1
PLAIN_OUTPUTS = dict(_numbered(PHONES, FIRST_PLAIN))
NUM_OUTPUTS = PLAIN_OUTPUTS[PHONES[-1]].stop
TALK = NUM_OUTPUTS  # one more score, the sum of the plain phones' probabilities
TALK_MOVES = ((0.0, 1.0, 0.0),) * 5 + ((0.95, 0.05, 0.0),)
# Over talk's offset. A plain phone is only a part of talk's odds, so without this a word that is
# spelled in them could never fit better than talk does.
PLAIN_BONUS = 1.8


def spelled(sounds: Sequence[str]) -> Phones:
    """Of parts and plain phones."""
    return [p for s in sounds for p in _PART_PHONES.get(s) or [(s, PLAIN_OUTPUTS[s])]]


def word_phones(word: str) -> Phones:
    """In its first pronunciation."""
    return spelled(LEXICON[word].sounds[0])


def outputs_of(phones: Phones) -> list[int]:
    return [output for _, outputs in phones for output in outputs]


def _tables() -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    plain, part = np.arange(NUM_OUTPUTS), np.full(NUM_OUTPUTS + 1, len(PARTS) + 1)
    part[SILENCE] = len(PARTS)
    for index, phones in enumerate(_PART_PHONES.values()):
        for phone, outputs in phones:
            plain[outputs], part[outputs] = PLAIN_OUTPUTS[phone], index
    return plain, part


# For each output: the plain phone's output of the same sound, and its part. Silence and all talk,
# TALK included, count as one part each.
PLAIN_OF_OUTPUT, PART_OF_OUTPUT = _tables()
