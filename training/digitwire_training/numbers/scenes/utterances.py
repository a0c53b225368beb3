"""What is said in a scene. Numbers and other talk are cut and joined alike, so that
neither a seam nor a change of voice tells them apart."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.random import Generator

from digitwire_shared.vocabulary import NUMERALS
from digitwire_training.common.draws import Pool, pick, whole
from digitwire_training.common.phones import PHONES
from digitwire_training.numbers import layout
from digitwire_training.numbers.scenes.accents import SoundAlike, random_accent, sound_alikes
from digitwire_training.numbers.scenes.endings import Endings
from digitwire_training.numbers.scenes.pacing import Piece, say
from digitwire_training.numbers.scenes.reductions import reduced
from digitwire_training.numbers.scenes.splicing import Speech, Voice, cut, joined, retimed
from digitwire_training.numbers.speech.store import Store, Take, Token

_LONGEST_TALK = 330  # frames
_LEAST_VOICE_PHONES = 34
_ACCENT = 0.6  # of the speech that is said again in another voice
_REDUCED = 0.2  # of the scenes
_SOUND_ALIKE = 0.25  # of the words that are cut out of sentences and joined
# Out of their sentences, nobody could tell these from numbers.
HOMOPHONES = {"to", "too", "for", "fore", "won", "ate", "owe", "a", "not", "knot", "or"}
# Words that are common beside numbers, and so must be told from them most surely.
_LINKS = "and, then, and then, dash, hyphen, uh, um, sorry, no, wait, or, i mean"
_LETTERS = ", ".join("bcdefghijklmnpqrstuvwxyz")
_CARRIERS = (
    "my, number, my number, phone, code, is, it's, it is, was, the, that's, that, yes, yeah, no, "
    "okay, so, well, right, sure, hello, oh no, i, i think, enter, call, please, thanks, "
    "thank you, you, bye, now, fine, on, at, me, we, for me, to the, for the, want to, like to"
)
# Its weight among the scenes, what it is made from, which may be empty, and what makes one.
Kind = tuple[float, object, Callable[[Generator], Speech]]


class Utterances:
    """`real` and `synthetic` are groups of the store's takes."""

    def __init__(self, store: Store, real: list[list[Take]], synthetic: list[list[Take]]) -> None:
        def pool(test: Callable[[Take], bool]) -> Pool[Take]:
            return Pool([list(filter(test, group)) for group in real])

        self._store = store
        takes = [take for group in real for take in group]
        lone = [[t for t in group if len(t.tokens) == t.number_words == 1] for group in real]
        self._lone_numbers = Pool([group for group in lone for _ in range(1 + len(group) // 3000)])
        self._strings = pool(lambda t: t.number_words > 1 and 2 * t.number_words >= len(t.tokens))
        self._talk = Pool([[t for t in takes if len(t.tokens) > t.number_words]])
        self._any_talk = pool(lambda take: len(take.tokens) > take.number_words)
        self._lone_words = pool(_is_lone_word)
        self._letters = _runs_of(_LETTERS, [real])
        self._made_words = Pool([list(filter(_is_lone_word, group)) for group in synthetic])
        self._synthetic = Pool(synthetic, power=0.55)
        by_word = defaultdict(list)
        for take in takes:
            for index, token in enumerate(take.tokens):
                if token.is_number and len(take.tokens) > 1:
                    by_word[token.word].append((take, index))
        fluent = defaultdict(list)
        for take in takes + [take for group in synthetic for take in group]:
            for index, token in enumerate(take.tokens):
                if token.is_number and token.text in NUMERALS and take.number_words > 1:
                    fluent[token.word].append((take, index, index + 1))
        self._fluent_digits = Pool(list(fluent.values()), power=0)
        self._sound_alikes: Pool[SoundAlike] = Pool(sound_alikes(takes), power=0.4)
        self._links = _runs_of(_LINKS, [real, synthetic])
        self._carriers = _runs_of(_CARRIERS, [real, synthetic])
        self._mentions: Pool[tuple[Take, int]] = Pool(list(by_word.values()))
        speakers = dict.fromkeys(take.speaker for take in takes)
        talkative = [store.by_speaker[s] for s in speakers if _phones_in(store.by_speaker[s]) > 200]
        voices = [Voice(store, takes) for takes in talkative]
        self._voices = [voice for voice in voices if voice.phones_known >= _LEAST_VOICE_PHONES]
        self._endings = Endings(store, takes)
        self._careful = Pool([[t for t in group if _is_short_number(t)] for group in synthetic])
        self._made_strings = Pool([list(filter(_is_string, g)) for g in synthetic], power=0.3)
        self._neighbours = _neighbours([take for group in real + synthetic for take in group])
        kinds = self._mix()
        self._kinds = [make for _, source, make in kinds if source]
        self._bounds = np.cumsum([share for share, source, _ in kinds if source])

    def _mix(self) -> Sequence[Kind]:
        return (
            (0.32, self._lone_numbers, self._lone_number),
            (0.42, self._lone_numbers, self._joined_digits),
            (0.15, self._strings, self._string),
            (0.06, self._mentions, self._joined_mentions),
            (0.04, self._mentions, self._mention),
            (0.52, self._synthetic, self._phrase),
            (0.20, self._made_strings, self._made_string),
            (0.45, self._neighbours, self._neighbour),
            (0.07, self._careful, self._joined_careful),
            (0.07, self._endings, self._spliced_endings),
            (0.09, self._synthetic and self._voices, self._revoiced_phrase),
            (0.04, self._fluent_digits and self._voices, self._revoiced_digits),
            (0.2, self._talk, self._sentence),
            (0.05, self._any_talk, self._stray_words),
            (0.035, self._lone_words, partial(self._lone_word, self._lone_words)),
            (0.05, self._made_words, partial(self._lone_word, self._made_words)),
            (0.04, self._letters, self._lone_letter),
            (0.03, self._talk, self._word_of_a_sentence),
        )

    def draw(self, rng: Generator) -> Speech:
        speech = self._kinds[self._bounds.searchsorted(rng.random() * self._bounds[-1])](rng)
        return reduced(rng, speech) if rng.random() < _REDUCED else speech

    def talk(self, rng: Generator) -> Speech:
        """A sentence, for the background."""
        take = (self._talk or self._synthetic or self._lone_numbers or self._strings).draw(rng)
        return cut(self._store, take, take.tokens[0].start, take.tokens[-1].end)

    def _lone_number(self, rng: Generator) -> Speech:
        return self._alone(rng, self._lone_numbers.draw(rng), 0, 0.3)

    def _lone_word(self, words: Pool[Take], rng: Generator) -> Speech:
        return self._alone(rng, words.draw(rng), 0)

    def _lone_letter(self, rng: Generator) -> Speech:
        return self._alone(rng, *self._letters.draw(rng)[:2])

    def _word_of_a_sentence(self, rng: Generator) -> Speech:
        return self._alone(rng, *self._long_word(rng))

    def _long_word(self, rng: Generator) -> tuple[Take, int]:
        """A sentence, and the place of one of its longer words."""
        take = self._talk.draw(rng)
        lengths = [(t.end - t.start) * (t.text not in HOMOPHONES) for t in take.tokens]
        return take, max(rng.integers(len(lengths), size=3).tolist(), key=lengths.__getitem__)

    def _alone(self, rng: Generator, take: Take, index: int, among_talk: float = 0) -> Speech:
        draw = rng.random()
        if draw < 0.45:
            speech = cut(self._store, take, *self._cut_close(rng, take.tokens[index]))
        elif draw < 0.6 and len(take.tokens) == 1:
            speech = cut(self._store, take, take.start, take.end)
        else:
            pieces = [self._run(rng, take, index, index + 1)]
            return say(rng, self._store, self._among_talk(rng, pieces, among_talk))
        return retimed(rng, speech, np.exp(rng.uniform(-0.3, 0.55 if len(take.tokens) == 1 else 0)))

    def _cut_close(self, rng: Generator, token: Token) -> tuple[int, int]:
        """As a level detector would trim the word: it may lose its weak ends."""
        powers = self._store.powers[token.start : token.end]
        loud = token.start + np.flatnonzero(powers >= powers.max() * 10 ** -rng.uniform(0.6, 3))
        most = 2 * len(powers) // 5
        return min(loud[0], token.start + most), max(loud[-1] + 1, token.end - most)

    def _joined_digits(self, rng: Generator) -> Speech:
        takes = [self._lone_numbers.draw(rng)]
        own = [t for t in self._store.by_speaker[takes[0].speaker] if t.number_words]
        one_speaker = rng.random() < 0.75 and len(own) > 2
        for _ in range(whole(rng, 1, 6)):
            if rng.random() < 0.15:  # repeated words are the ones that collapse
                takes.append(takes[-1])
            else:
                takes.append(pick(rng, own) if one_speaker else self._lone_numbers.draw(rng))
        pieces = []
        for take in takes:
            index = pick(rng, [i for i, token in enumerate(take.tokens) if token.is_number])
            pieces.append(self._run(rng, take, index, index + 1))
        return say(rng, self._store, self._among_talk(rng, pieces, 0.25))

    def _string(self, rng: Generator) -> Speech:
        take = self._strings.draw(rng)
        if rng.random() < 0.55:
            return say(rng, self._store, self._among_talk(rng, [self._run(rng, take, 0, 10)], 0.25))
        own = [
            t for t in self._store.by_speaker[take.speaker] if 2 * t.number_words > len(t.tokens)
        ]
        pieces = []
        for _ in range(whole(rng, 2, 4)):
            first = int(rng.random() * len(take.tokens))
            pieces += [self._run(rng, take, first, first + whole(rng, 1, 4))]
            pieces += pieces[-1:] * (rng.random() < 0.1)
            take = pick(rng, own or [take])
        return say(rng, self._store, self._among_talk(rng, pieces, 0.2))

    def _joined_mentions(self, rng: Generator) -> Speech:
        pieces, count = [], whole(rng, 1, 6)
        for _ in range(count):
            if count > 2 and self._sound_alikes and rng.random() < _SOUND_ALIKE:
                alike = self._sound_alikes.draw(rng)
                pieces.append(Piece(alike.speech(self._store), alike.take, *alike.rows()))
            else:
                take, index = self._mentions.draw(rng)
                pieces.append(self._run(rng, take, index, index + 1))
        return say(rng, self._store, self._among_talk(rng, pieces, 0.3))

    def _joined_careful(self, rng: Generator) -> Speech:
        """Words that were said alone, as a telephone system joins them."""
        takes = [self._careful.draw(rng) for _ in range(whole(rng, 1, 4))]
        pieces = [self._run(rng, take, 0, 2) for take in takes]
        return say(rng, self._store, self._among_talk(rng, pieces, 0.25))

    def _spliced_endings(self, rng: Generator) -> Speech:
        pieces = []
        for _ in range(whole(rng, 1, 3)):
            pieces.append(self._endings.draw(rng))
            own = self._store.by_speaker[pieces[-1].take.speaker]
            if rng.random() < 0.4:
                pieces.insert(whole(rng, 0, len(pieces) + 1), self._run(rng, pick(rng, own), 0, 1))
        return say(rng, self._store, self._among_talk(rng, pieces, 0.15))

    def _revoiced_digits(self, rng: Generator) -> Speech:
        voice, groups = pick(rng, self._voices), []
        for _ in range(whole(rng, 1, 3)):
            digits = [self._run(rng, *self._fluent_digits.draw(rng))]
            for _ in range(whole(rng, 1, 4)):
                repeats = rng.random() < 0.2
                digits += (
                    digits[-1:] if repeats else [self._run(rng, *self._fluent_digits.draw(rng))]
                )
            groups.append(_revoiced(rng, voice, digits))
        return say(rng, self._store, self._among_talk(rng, groups, 0.25))

    def _mention(self, rng: Generator) -> Speech:
        take, index = self._mentions.draw(rng)
        first = max(0, index - whole(rng, 0, 5))
        return say(rng, self._store, [self._run(rng, take, first, index + whole(rng, 1, 5))])

    def _phrase(self, rng: Generator, voice: Voice | None = None) -> Speech:
        take = self._synthetic.draw(rng)
        first = int(rng.random() * len(take.tokens)) * (rng.random() < 0.12)
        first -= take.tokens[first].text.startswith("-")  # an ending needs its word
        piece = self._run(rng, take, first, first + 12, voice)
        is_bare = take.tokens[first].is_number
        return say(rng, self._store, self._among_talk(rng, [piece], 0.15 * is_bare))

    def _made_string(self, rng: Generator) -> Speech:
        piece = self._run(rng, self._made_strings.draw(rng), 0, 12)
        return say(rng, self._store, self._among_talk(rng, [piece], 0.15))

    def _neighbour(self, rng: Generator) -> Speech:
        take, index = self._neighbours.draw(rng)
        first = max(0, index - whole(rng, 1 + 2 * (take.tokens[index].text in HOMOPHONES), 5))
        first -= take.tokens[first].text.startswith("-")
        after = index + whole(rng, 2, 4)
        after += after < len(take.tokens) and take.tokens[after].text.startswith("-")
        return say(rng, self._store, [self._run(rng, take, first, after)])

    def _revoiced_phrase(self, rng: Generator) -> Speech:
        return self._phrase(rng, pick(rng, self._voices))

    def _sentence(self, rng: Generator) -> Speech:
        take = (self._talk if rng.random() < 0.7 else self._any_talk).draw(rng)
        tokens = take.tokens
        first = int(rng.random() * max(1, len(tokens) - 5))
        after = max(first + 1, sum(t.end - tokens[first].start < _LONGEST_TALK for t in tokens))
        voice = pick(rng, self._voices) if self._voices and rng.random() < 0.2 else None
        return say(rng, self._store, [self._run(rng, take, first, after, voice)])

    def _stray_words(self, rng: Generator) -> Speech:
        return say(rng, self._store, [self._words(rng, "", 2) for _ in range(whole(rng, 1, 4))])

    def _among_talk(self, rng: Generator, pieces: list[Piece], share: float) -> list[Piece]:
        if rng.random() >= share or not self._any_talk:
            return pieces
        speaker, draw = pieces[0].take.speaker, rng.random()
        if len(pieces) > 1 and rng.random() < 0.3:
            is_link = self._links and rng.random() < 0.5
            piece = (
                self._run(rng, *self._links.draw(rng)) if is_link else self._words(rng, speaker, 1)
            )
            pieces.insert(whole(rng, 1, len(pieces)), piece)
        before = [self._words(rng, speaker, 4) for _ in range((draw < 0.8) + (draw < 0.2))]
        return before + pieces + ([self._words(rng, speaker, 3)] if draw > 0.5 else [])

    def _words(self, rng: Generator, speaker: str, most: int) -> Piece:
        """A little talk, by this speaker if there is any, or a hesitation."""
        if self._carriers and rng.random() < 0.3:
            return self._run(rng, *self._carriers.draw(rng))
        if self._letters and rng.random() < 0.1:
            return self._run(rng, *self._letters.draw(rng))
        own = [t for t in self._store.by_speaker.get(speaker, ()) if len(t.tokens) > t.number_words]
        while True:
            draw = rng.random()
            take = (self._lone_words if draw < 0.25 and self._lone_words else self._any_talk).draw(
                rng
            )
            take = pick(rng, own) if own and rng.random() < 0.7 else take
            if draw > 0.85 and (hesitation := self._hesitation(rng, take)):
                return hesitation
            first = int(rng.random() * len(take.tokens))
            tokens = take.tokens[first : first + whole(rng, 1, most + 1)]
            is_ambiguous = len(tokens) == 1 and tokens[0].text in HOMOPHONES
            if not is_ambiguous or rng.random() < 0.02:
                return self._run(rng, take, first, first + len(tokens))

    def _hesitation(self, rng: Generator, take: Take) -> Piece | None:
        """An "uh", "um" or "er", drawn out of a vowel of the take."""
        names = [PHONES[phone] for phone in take.phones[:, 0]]
        lengths = take.phones[:, 2] - take.phones[:, 1]
        vowels = [i for i, name in enumerate(names) if name in ("AH", "ER") and lengths[i] >= 7]
        if not vowels:
            return None
        places = [pick(rng, vowels)]
        if "M" in names and rng.random() < 0.5:
            places.append(names.index("M"))
        parts = []
        for place in places:
            start, end = take.phones[place, 1:] + np.array((1, -1)) * (lengths[place] // 4)
            outputs = np.array(layout.PLAIN_OUTPUTS[names[place]], np.int16)
            labels = outputs[np.arange(end - start) * len(outputs) // (end - start)]
            sound = cut(self._store, take, start, end)._replace(labels=labels, words=[])
            parts.append(retimed(rng, sound, (end - start) / rng.uniform(12, 40)))
        speech = joined(parts)
        speech = speech._replace(text=[("um" if len(parts) > 1 else "uh", 0, len(speech.rows))])
        swell = np.hanning(len(speech.rows) + 2)[1:-1].astype(np.float32) ** 0.4
        return Piece(speech._replace(gains=speech.gains * swell), take, start, end)

    def _run(
        self, rng: Generator, take: Take, first: int, after: int, voice: Voice | None = None
    ) -> Piece:
        """The take's words from `first` to before `after`."""
        tokens = take.tokens[first:after]
        start, end = tokens[0].start, tokens[-1].end
        speech = cut(self._store, take, start, end)
        if voice:
            return _revoiced(rng, voice, [Piece(speech, take, start, end)])
        return Piece(speech, take, start, end)


def _revoiced(rng: Generator, voice: Voice, pieces: Sequence[Piece]) -> Piece:
    """The pieces run together in that voice, so that each word leads into the next."""
    timed, frames = [], 0
    for _, take, start, end in pieces:
        phones = take.phones[(take.phones[:, 1] >= start) & (take.phones[:, 2] <= end)]
        timed.append(phones + np.array((0, 1, 1)) * (frames - start))
        frames += end - start
    accent = random_accent(rng) if rng.random() < _ACCENT else {}
    said = voice.say(rng, joined([piece.speech for piece in pieces]), np.concatenate(timed), accent)
    own = voice.takes[0]
    return Piece(said, own, own.start, own.start)


def _runs_of(texts: str, kinds: Sequence[list[list[Take]]]) -> Pool[tuple[Take, int, int]]:
    """Where each of the texts is said, as (take, first token, the token after)."""
    wanted, found = set(texts.split(", ")), defaultdict(list)
    for kind, groups in enumerate(kinds):
        for take in (take for group in groups for take in group):
            words = [token.text for token in take.tokens]
            for first, size in product(range(len(words)), (1, 2)):
                if (text := " ".join(words[first : first + size])) in wanted:
                    found[kind, text].append((take, first, first + size))
    return Pool(list(found.values()), power=0.25)


def _neighbours(takes: Sequence[Take]) -> Pool[tuple[Take, int]]:
    """Where the lexicon's words, letters and homophones touch a number. Each is scarce."""
    found = defaultdict(list)
    for take in takes:
        for index, token in enumerate(take.tokens):
            is_near = token.word >= 0 or len(token.text) == 1 or token.text in HOMOPHONES
            around = take.tokens[max(0, index - 1) : index + 2]
            if is_near and not token.is_number and any(other.is_number for other in around):
                found[token.text].append((take, index))
    return Pool(list(found.values()), power=0.6)


def _is_lone_word(take: Take) -> bool:
    return len(take.tokens) == 1 and not take.number_words


def _is_string(take: Take) -> bool:
    return len(take.tokens) > 2 and all(token.text in NUMERALS for token in take.tokens)


def _is_short_number(take: Take) -> bool:
    return len(take.tokens) == take.number_words <= 2


def _phones_in(takes: Sequence[Take]) -> int:
    return sum(len(take.phones) for take in takes)
