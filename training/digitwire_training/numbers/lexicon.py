"""How the words sound, and which of the network's outputs score each stretch of them.

Glossary
    phone    one of CMUdict's, without stress. A vowel has three outputs and a consonant two
    part     a run of phones with outputs of its own. Scarce words borrow the parts of common ones:
             "sixteen" is "six" and the "teen" of all the teens
    output   the parts' come first, then silence, then the plain phones', which score other talk
"""

import numpy as np
from numpy.typing import NDArray

VOWELS = tuple("AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW".split())  # noqa: SIM905
PHONES = VOWELS + tuple("B CH D DH F G HH JH K L M N NG P R S SH T TH V W Y Z ZH".split())  # noqa: SIM905

_PARTS = {
    "zero": "Z IH R OW", "oh": "OW", "one": "W AH N", "two": "T UW", "three": "TH R IY",
    "four": "F AO R", "five": "F AY V", "six": "S IH K S", "seven": "S EH V AH N", "eigh": "EY",
    "t": "T", "nine": "N AY N", "ten": "T EH N", "eleven": "IH L EH V AH N",
    "twelve": "T W EH L V", "twen": "T W EH N", "thir": "TH ER", "fif": "F IH F",
    "teen": "T IY N", "ty": "T IY", "hundred": "HH AH N D R AH D", "thousand": "TH AW Z AH N D",
    "million": "M IH L Y AH N", "dou": "D AH B", "trip": "T R IH P", "treb": "T R EH B",
    "le": "AH L", "point": "P OY N T", "nought": "N AO T",
}  # fmt: skip
_STEMS = ("thir", "four", "fif", "six", "seven", "eigh", "nine")
_WHOLE = "zero oh one two three four five six seven nine ten eleven twelve hundred thousand million"
_NUMBER_WORDS = {
    **{word: word for word in [*_WHOLE.split(), "point", "nought"]},
    **{f"{stem}teen": f"{stem} teen" for stem in _STEMS},
    **{f"{stem}ty".replace("fourty", "forty"): f"{stem} ty" for stem in [*_STEMS, "twen"]},
    "eight": "eigh t", "double": "dou le", "triple": "trip le", "treble": "treb le",
}  # fmt: skip
NUMBER_WORDS = tuple(_NUMBER_WORDS)
SPELLINGS = {"o": "oh", "naught": "nought"}  # of the same sounds, in transcripts
# Words that matter beside a number, but are trained as any other talk.
PLAIN_WORDS = (
    ("a", "AH"), ("and", "AE N D"), ("and", "AH N"), ("then", "DH EH N"), ("dash", "D AE SH"),
    ("hyphen", "HH AY F AH N"), ("um", "AH M"), ("um", "ER M"), ("uh", "AH"), ("uh", "ER"),
    ("sorry", "S AA R IY"), ("minus", "M AY N AH S"), ("half", "HH AE F"),
)  # fmt: skip


def _size(phone: str) -> int:
    return 3 if phone in VOWELS else 2


def _number_phones() -> dict[str, list[tuple[str, range]]]:
    phones: dict[str, list[tuple[str, range]]] = {}
    first = 0
    for part, spelling in _PARTS.items():
        phones[part] = []
        for phone in spelling.split():
            phones[part].append((phone, range(first, first + _size(phone))))
            first += _size(phone)
    return phones


_PART_PHONES = _number_phones()
SILENCE = sum(len(outputs) for phones in _PART_PHONES.values() for _, outputs in phones)
FIRST_PLAIN = SILENCE + 1
_PLAIN_BOUNDS = FIRST_PLAIN + np.cumsum([0, *map(_size, PHONES)])
PLAIN_OUTPUTS = {p: range(*_PLAIN_BOUNDS[i : i + 2].tolist()) for i, p in enumerate(PHONES)}
NUM_OUTPUTS = int(_PLAIN_BOUNDS[-1])
TALK = NUM_OUTPUTS  # one more score, the sum of the plain phones' probabilities
MOVES = (0.55, 0.36, 0.09)  # chances to stay, advance and skip
HESITATION_MOVES = (0.55, 0.45, 0.0)  # of the six states of "uh", which may be very short
TALK_MOVES = ((0.0, 1.0, 0.0),) * 5 + ((0.95, 0.05, 0.0),)


def number_phones(word: str) -> list[tuple[str, range]]:
    """Each phone of a number word, with its outputs."""
    return [phone for part in _NUMBER_WORDS[word].split() for phone in _PART_PHONES[part]]


def plain_phones(phones: list[str]) -> list[tuple[str, range]]:
    return [(phone, PLAIN_OUTPUTS[phone]) for phone in phones]


def outputs_of(phones: list[tuple[str, range]]) -> list[int]:
    return [output for _, outputs in phones for output in outputs]


def _tables() -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    plain, part = np.arange(NUM_OUTPUTS), np.full(NUM_OUTPUTS, len(_PARTS) + 1)
    part[SILENCE] = len(_PARTS)
    for index, phones in enumerate(_PART_PHONES.values()):
        for phone, outputs in phones:
            plain[outputs], part[outputs] = PLAIN_OUTPUTS[phone], index
    return plain, part


# For each output: the plain phone's output of the same sound, and its part. Silence and all talk
# count as one part each.
PLAIN_OF_OUTPUT, PART_OF_OUTPUT = _tables()


def word_states(outputs: list[int]) -> list[int]:
    """Each state's output. With skips, a word of 12 states lasts the six frames that it must."""
    count = max(12, 2 * len(outputs))
    return [outputs[state * len(outputs) // count] for state in range(count)]
