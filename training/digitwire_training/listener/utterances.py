"""What is said in the listener's scenes. It learns the mix's prior, so the mix holds many lone
words and letters, and it must learn to count, so the mix holds long strings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from digitwire_training.common.draws import Pool, pick, whole
from digitwire_training.common.phones import PHONES, VOWELS
from digitwire_training.numbers.scenes.pacing import Piece, say
from digitwire_training.numbers.scenes.reductions import with_soft_consonants
from digitwire_training.numbers.scenes.splicing import Speech, joined, louder, pause, retimed
from digitwire_training.numbers.scenes.utterances import HOMOPHONES, Kind, Utterances
from digitwire_training.numbers.speech.store import Store, Take

_DRAWLED, _LONGEST_DRAWLED = 0.012, 250  # a share of the scenes, and frames before slowing
_SOFT = 0.25  # of the scenes
_CLEAR_FRAMES = 24


class ListenerUtterances(Utterances):
    def __init__(self, store: Store, real: list[list[Take]], synthetic: list[list[Take]]) -> None:
        self._spelled = Pool([list(filter(_is_spelled, group)) for group in real])
        self._syllables = _syllables(take for group in real for take in group)
        super().__init__(store, real, synthetic)

    def _mix(self) -> Sequence[Kind]:
        return (
            (0.10, self._lone_numbers, self._lone_number),
            (0.15, self._lone_numbers, self._joined_digits),
            (0.11, self._lone_numbers, self._long_string),
            (0.11, self._lone_numbers, self._dictated),
            (0.09, self._strings, self._string),
            (0.07, self._mentions, self._joined_mentions),
            (0.03, self._mentions, self._mention),
            (0.5, self._synthetic, self._phrase),
            (0.17, self._made_strings, self._made_string),
            (0.05, self._neighbours, self._neighbour),
            (0.05, self._careful, self._joined_careful),
            (0.03, self._endings, self._spliced_endings),
            (0.03, self._synthetic and self._voices, self._revoiced_phrase),
            (0.02, self._fluent_digits and self._voices, self._revoiced_digits),
            (0.15, self._talk, self._sentence),
            (0.02, self._any_talk, self._stray_words),
            (0.05, self._lone_words, partial(self._lone_word, self._lone_words)),
            (0.08, self._made_words, partial(self._lone_word, self._made_words)),
            (0.06, self._letters, self._lone_letter),
            (0.15, self._talk, self._word_of_a_sentence),
            (0.05, self._spelled, self._spelling),
            (0.04, self._lone_numbers and self._letters, self._identifier),
            (0.14, self._lone_numbers and self._talk, self._number_and_word),
        )

    def draw(self, rng: Generator) -> Speech:
        speech = super().draw(rng)
        if rng.random() < _SOFT:
            speech = with_soft_consonants(rng, speech)
        if rng.random() < _DRAWLED and len(speech.rows) < _LONGEST_DRAWLED:
            return retimed(rng, speech, rng.uniform(0.3, 0.6))
        return speech

    def _digits(self, rng: Generator, count: int) -> list[Piece]:
        """By one speaker, where that one said several. Some come in runs."""
        takes = [self._lone_numbers.draw(rng)]
        own = [t for t in self._store.by_speaker[takes[0].speaker] if t.number_words]
        own, repeats = [t for t in own if len(t.tokens) == 1], pick(rng, (0.05, 0.05, 0.2, 0.7))
        while len(takes) < count:
            other = pick(rng, own) if len(own) > 4 else self._lone_numbers.draw(rng)
            takes.append(takes[-1] if rng.random() < repeats else other)
        return [self._run(rng, take, 0, 1) for take in takes]

    def _long_string(self, rng: Generator) -> Speech:
        """Up to a card number's length, in groups with a breath between them."""
        if self._made_strings and rng.random() < 0.35:
            groups = [[self._run(rng, self._made_strings.draw(rng), 0, 9)] for _ in range(2)]
        else:
            digits, size = (
                self._digits(rng, whole(rng, 7, pick(rng, (12, 12, 20)))),
                whole(rng, 3, 11),
            )
            groups = [digits[first : first + size] for first in range(0, len(digits), size)]
        parts = []
        for group in groups:
            take = group[-1].take
            breath = pause(self._store, take, take.end, whole(rng, 0, 25), 1)
            parts += [say(rng, self._store, group), breath]
        return joined(parts)

    def _dictated(self, rng: Generator) -> Speech:
        """Digit by digit, as people speak to a machine: each word drawn out, often with a pause."""
        if self._made_strings and rng.random() < 0.35:
            take = self._made_strings.draw(rng)
            pieces = [self._run(rng, take, i, i + 1) for i in range(len(take.tokens))]
        else:
            pieces = self._digits(rng, whole(rng, 3, 12))
        frames, longest_gap = rng.uniform(34, 62), pick(rng, (4, 15, 30, 50))
        parts = [pause(self._store, pieces[0].take, pieces[0].start, whole(rng, 1, 40), -1)]
        for speech, take, _, end in pieces:
            tempo = (len(speech.rows) / frames) ** 0.6 * np.exp(rng.normal(0, 0.1))
            gap = pause(self._store, take, end, whole(rng, 0, longest_gap), 1)
            parts += [louder(retimed(rng, speech, tempo), np.exp(rng.normal(0, 0.3))), gap]
        return joined([*parts, pause(self._store, take, end, whole(rng, 1, 30), 1)])

    def _spelling(self, rng: Generator) -> Speech:
        return say(rng, self._store, [self._run(rng, self._spelled.draw(rng), 0, 12)])

    def _identifier(self, rng: Generator) -> Speech:
        pieces = self._digits(rng, whole(rng, 1, 5))
        for _ in range(pick(rng, (1, 1, 2))):
            is_made = self._made_words and rng.random() < 0.4
            run = (self._made_words.draw(rng), 0, 1) if is_made else self._letters.draw(rng)
            place = pick(rng, (0, 0, 0, len(pieces), whole(rng, 0, len(pieces))))
            pieces.insert(place, self._run(rng, *run))
        return say(rng, self._store, pieces)

    def _number_and_word(self, rng: Generator) -> Speech:
        """Any word may be a label before a number, or a command after it."""
        if self._lone_words and rng.random() < 0.2:
            take, index = self._lone_words.draw(rng), 0
        elif self._syllables and rng.random() < 0.5:
            take, index = self._syllables.draw(rng)
        else:
            take, index = self._long_word(rng)
        pieces = self._digits(rng, whole(rng, 1, 5))
        pieces.insert(pick(rng, (0, len(pieces))), self._run(rng, take, index, index + 1))
        return say(rng, self._store, pieces)


def _is_spelled(take: Take) -> bool:
    return sum(len(token.text) == 1 for token in take.tokens) >= max(2, len(take.tokens) / 2)


def _syllables(takes: Iterable[Take]) -> Pool[tuple[Take, int]]:
    """Where words of one clear syllable are said. They are the likeliest to pass for a digit."""
    found = defaultdict(list)
    for take in takes:
        vowels = [start for phone, start, _ in take.phones.tolist() if PHONES[phone] in VOWELS]
        for index, token in enumerate(take.tokens):
            is_clear = token.end - token.start >= _CLEAR_FRAMES and token.text not in HOMOPHONES
            is_plain = token.text.isalpha() and token.word < 0
            if is_clear and is_plain and sum(token.start <= v < token.end for v in vowels) == 1:
                found[token.text].append((take, index))
    return Pool(list(found.values()), power=0.3)
