"""The words that matter in and beside a number: each one's role, value and sounds.

The readers go by roles and values, so a new word is a row. The trainer spells a model's words from
the sounds. A model keeps the words that it was made with, and all other speech is TALK.

A sound is a plain CMUdict phone in capitals, which the network scores as it does in any talk, or
one of the PARTS, which have outputs of their own. Scarce words borrow the parts of common ones.
"""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple

TALK = "<talk>"
END = "<end>"


class Role(StrEnum):
    # Of a number. The value is the numerals, or else as noted.
    DIGIT = auto()
    TEEN = auto()
    TENS = auto()
    REPEAT = auto()  # how often
    HUNDRED = auto()
    SCALE = auto()  # its places
    POINT = auto()
    SIGN = auto()
    ARTICLE = auto()  # "a hundred"
    HALF = auto()
    ORDINAL = auto()  # those that are no digit with an ending
    NTH = auto()  # the ending of the others
    # Within a number, which they leave as it is.
    LINK = auto()
    HESITATION = auto()
    # Beside a number, which they change in a way that is not read.
    PLURAL = auto()  # the ending of a count or a fraction
    LATE_SIGN = auto()
    MODIFIER = auto()  # after it
    FRACTION = auto()  # on either side
    CORRECTION = auto()  # after it
    NEGATION = auto()  # on either side
    # Beside a number, which they leave as it is.
    CARRIER = auto()  # on either side
    UNIT = auto()  # after it
    # Only in answers.
    ANSWER = auto()
    HEDGE = auto()  # there is no answer


class Entry(NamedTuple):
    role: Role
    value: str
    answer: str  # "yes" or "no"; with a question mark if other talk often holds the word
    sounds: tuple[tuple[str, ...], ...]


PARTS = {
    "zero": "Z IH R OW", "oh": "OW", "one": "W AH N", "two": "T UW", "three": "TH R IY",
    "four": "F AO R", "five": "F AY V", "six": "S IH K S", "seven": "S EH V AH N", "eigh": "EY",
    "t": "T", "nine": "N AY N", "ten": "T EH N", "eleven": "IH L EH V AH N",
    "twelve": "T W EH L V", "twen": "T W EH N", "thir": "TH ER", "fif": "F IH F",
    "teen": "T IY N", "ty": "T IY", "hundred": "HH AH N D R AH D", "thousand": "TH AW Z AH N D",
    "m": "M", "illion": "IH L Y AH N", "dou": "D AH B", "trip": "T R IH P", "treb": "T R EH B",
    "le": "AH L", "point": "P OY N T", "nought": "N AO T",
}  # fmt: skip

# word      role        value  answer  sounds
_TABLE = """
zero        digit       0      -       zero
oh          digit       0      -       oh
nought      digit       0      -       nought
one         digit       1      -       one
two         digit       2      -       two
three       digit       3      -       three
four        digit       4      -       four
five        digit       5      -       five
six         digit       6      -       six
seven       digit       7      -       seven
eight       digit       8      -       eigh t
nine        digit       9      -       nine
ten         teen        10     -       ten
eleven      teen        11     -       eleven
twelve      teen        12     -       twelve
thirteen    teen        13     -       thir teen
fourteen    teen        14     -       four teen
fifteen     teen        15     -       fif teen
sixteen     teen        16     -       six teen
seventeen   teen        17     -       seven teen
eighteen    teen        18     -       eigh teen
nineteen    teen        19     -       nine teen
twenty      tens        2      -       twen ty
thirty      tens        3      -       thir ty
forty       tens        4      -       four ty
fifty       tens        5      -       fif ty
sixty       tens        6      -       six ty
seventy     tens        7      -       seven ty
eighty      tens        8      -       eigh ty
ninety      tens        9      -       nine ty
double      repeat      2      -       dou le
triple      repeat      3      -       trip le
treble      repeat      3      -       treb le
hundred     hundred     -      -       hundred
thousand    scale       3      -       thousand
lakh        scale       5      -       L AA K | L AE K
million     scale       6      -       m illion
crore       scale       7      -       K R AO R
billion     scale       9      -       B illion
trillion    scale       12     -       T R illion
point       point       -      -       point
dot         point       -      -       D AA T
decimal     point       -      -       D EH S AH M AH L
minus       sign        -      -       M AY N AH S
negative    sign        -      no      N EH G AH T IH V
a           article     1      -       AH
half        half        5      -       HH AE F | HH AA F
first       ordinal     1      -       F ER S T
second      ordinal     2      -       S EH K AH N D
third       ordinal     3      -       thir D
fifth       ordinal     5      -       fif TH
-th         nth         -      -       TH | AH TH
and         link        -      -       AE N D | AH N
then        link        -      -       DH EH N
dash        link        -      -       D AE SH
hyphen      link        -      -       HH AY F AH N
um          hesitation  -      -       AH M | ER M
uh          hesitation  -      -       AH | ER
-s          plural      -      -       Z | S | IH Z
below       late_sign   -      -       B IH L OW
dozen       modifier    -      -       D AH Z AH N
grand       modifier    -      -       G R AE N D
k           modifier    -      -       K EY
halves      modifier    -      -       HH AE V Z
quarter     fraction    -      -       K W AO R T ER
past        fraction    -      -       P AE S T
sorry       correction  -      -       S AA R IY
wait        correction  -      -       W EY T
no          correction  -      no      N OW
nope        correction  -      no      N OW P
wrong       correction  -      no      R AO NG
not         negation    -      -       N AA T
isn't       negation    -      -       IH Z AH N T
is          carrier     -      -       IH Z
it's        carrier     -      -       IH T S
that's      carrier     -      -       DH AE T S
hello       carrier     -      -       HH AH L OW
call        carrier     -      -       K AO L
code        carrier     -      -       K OW D
room        carrier     -      -       R UW M
please      carrier     -      -       P L IY Z
thanks      unit        -      -       TH AE NG K S
yes         carrier     -      yes     Y EH S
yeah        carrier     -      yes     Y AE | Y EH AH
okay        carrier     -      yes?    OW K EY
right       carrier     -      yes?    R AY T
euros       unit        -      -       Y UH R OW Z | Y UH R OW
pounds      unit        -      -       P AW N D Z
cents       unit        -      -       S EH N T S
seconds     unit        -      -       S EH K AH N D Z
minutes     unit        -      -       M IH N AH T S
o'clock     unit        -      -       AH K L AA K | OW K L AA K
days        unit        -      -       D EY Z
yep         answer      -      yes     Y EH P | Y AH P
correct     answer      -      yes     K ER EH K T
affirmative answer      -      yes     AH F ER M AH T IH V
sure        answer      -      yes?    SH UH R
true        answer      -      yes?    T R UW
exactly     answer      -      yes?    IH G Z AE K T L IY
absolutely  answer      -      yes?    AE B S AH L UW T L IY
nah         answer      -      no      N AA
incorrect   answer      -      no      IH N K ER EH K T
don't       hedge       -      -       D OW N T | D OW N
maybe       hedge       -      -       M EY B IY
idea        hedge       -      -       AY D IY AH
"""


def _entry(role: str, value: str, answer: str, sounds: str) -> Entry:
    each = tuple(tuple(way.split()) for way in sounds.split("|"))
    return Entry(Role(role), value.strip("-"), answer.strip("-"), each)


LEXICON = {
    word: _entry(*fields)
    for word, *fields in (row.split(maxsplit=4) for row in _TABLE.strip().splitlines())
}
_WITH_PARTS = {word for word, entry in LEXICON.items() if PARTS.keys() & set(entry.sounds[0])}
ENDINGS = tuple(w for w, entry in LEXICON.items() if entry.role in (Role.PLURAL, Role.NTH))
# Other ways in which transcripts write the same sounds.
_SPELLINGS = {
    "o": "oh", "naught": "nought", "know": "no", "knot": "not", "write": "right", "lack": "lakh",
    "euro": "euros", "yup": "yep", "ok": "okay", "its": "it's", "weight": "wait", "er": "uh",
    "passed": "past", "sense": "cents", "ninth": "nine -th", "eighth": "eight -th",
    "twelfth": "twelve -th", "sixes": "six -s", "zeroes": "zero -s",
}  # fmt: skip
_IRREGULAR = {words: written for written, words in _SPELLINGS.items()}
_COUNTABLE = (Role.DIGIT, Role.TEEN, Role.TENS, Role.HUNDRED, Role.SCALE)
_PLURAL_TOO = (*_COUNTABLE, Role.ORDINAL, Role.NTH, Role.FRACTION)


def role_of(word: str) -> Role | None:
    return LEXICON[word].role if word in LEXICON else None


def has_parts(word: str) -> bool:
    """The network tells these from talk, so talk cannot stand for them. They are number words."""
    return word in _WITH_PARTS


def words_in(written: str) -> list[str]:
    """A transcript's word as the lexicon has it: "sixths" is "six", "-th" and "-s"."""
    if written in LEXICON or written in _SPELLINGS:
        return _SPELLINGS.get(written, written).split()
    for ending, word, roles in (("s", "-s", _PLURAL_TOO), ("th", "-th", _COUNTABLE)):
        stem = written.removesuffix(ending)
        if stem != written and len(stem) > 1:
            words = words_in(stem[:-2] + "y" if stem.endswith("ie") else stem)
            if role_of(words[-1]) in roles:
                return [*words, word]
    return [written]


def written_words(words: Sequence[str]) -> tuple[str, ...]:
    """The reverse of `words_in`: "six", "-th" and "-s" are "sixths"."""
    written: list[str] = []
    for word in words:
        if word not in ENDINGS:
            written.append(word)
        elif written:
            stem = written.pop()
            regular = (stem[:-1] + "ie" if stem.endswith("ty") else stem) + word[1:]
            written.append(_IRREGULAR.get(f"{stem} {word}", regular))
    return tuple(written)
