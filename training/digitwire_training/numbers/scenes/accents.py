"""Other ways to sound the digits. Real strings are scarce, and have few accents among them."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from digitwire_training.common.draws import pick
from digitwire_training.common.phones import PHONES, VOWELS
from digitwire_training.numbers.layout import LEARNT_WORDS
from digitwire_training.numbers.scenes.splicing import Speech, cut
from digitwire_training.numbers.speech.labels import learnt_word, word_labels
from digitwire_training.numbers.speech.store import Store, Take

# What a speaker may say for a phone, in every word that has it.
_SWAPS = {
    "TH": "T S F", "Z": "S JH", "V": "F B W", "W": "V", "R": "L AH W", "N": "NG L", "S": "SH TH",
    "T": "D CH", "F": "P", "IH": "IY EH", "EH": "AE EY IH", "AH": "AA AO", "AO": "OW AA",
    "OW": "AO UH", "EY": "EH IY", "AY": "AA OY", "UW": "UH", "IY": "IH",
}  # fmt: skip
_SWAP_CHANCE = 0.13
# Among digits, a word that ends in these phones is heard as one more.
_ENDINGS = {
    "OW": "oh", "W AH N": "one", "T UW": "two", "TH R IY": "three", "T R IY": "three",
    "F R IY": "three", "F AO R": "four", "F AY V": "five", "S IH K S": "six", "S IH K": "six",
    "EY T": "eight", "N AY N": "nine", "IH R OW": "zero", "IY R OW": "zero",
}  # fmt: skip
_LEAST_VOWEL_FRAMES = 9  # a shorter one is unstressed, as a digit's never is
_LEAST_FRAMES = 16


class SoundAlike(NamedTuple):
    take: Take
    phones: slice  # of the take's
    word: int  # in NUMBER_WORDS

    def rows(self) -> tuple[int, int]:
        phones = self.take.phones[self.phones]
        return int(phones[0, 1]), int(phones[-1, 2])

    def speech(self, store: Store) -> Speech:
        """Labelled as the digit."""
        start, end = self.rows()
        timed = [(PHONES[p], a, b) for p, a, b in self.take.phones[self.phones].tolist()]
        labels = np.array(word_labels(self.word, timed), np.int16)
        words = [(self.word, 0, end - start)]
        text = [(LEARNT_WORDS[self.word], 0, end - start)]
        return cut(store, self.take, start, end)._replace(labels=labels, words=words, text=text)


def random_accent(rng: Generator) -> dict[int, int]:
    """From a phone's index to that of the one said for it."""
    return {
        PHONES.index(phone): PHONES.index(pick(rng, others.split()))
        for phone, others in _SWAPS.items()
        if rng.random() < _SWAP_CHANCE
    }


def sound_alikes(takes: Iterable[Take]) -> list[list[SoundAlike]]:
    """For each digit, the ends of other words that sound like it: "before", "tree", "late"."""
    found = defaultdict(list)
    for take in takes:
        names = [PHONES[phone] for phone in take.phones[:, 0]]
        starts, ends = take.phones[:, 1].tolist(), take.phones[:, 2].tolist()
        for token in (token for token in take.tokens if not token.is_number and token.end in ends):
            after = ends.index(token.end) + 1
            for first in range(max(0, after - 4), after):
                word = _ENDINGS.get(" ".join(names[first:after]))
                if not word or starts[first] < token.start:
                    continue
                vowels = [i for i in range(first, after) if names[i] in VOWELS]
                is_stressed = ends[vowels[-1]] - starts[vowels[-1]] >= _LEAST_VOWEL_FRAMES
                if is_stressed and token.end - starts[first] >= _LEAST_FRAMES:
                    found[word].append(SoundAlike(take, slice(first, after), learnt_word(word)))
    return list(found.values())
