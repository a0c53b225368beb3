"""What a word may mean in an ID: a letter by its name or radio name, or a part of a number."""

from collections.abc import Sequence
from string import ascii_lowercase

from digitwire_server.reading.paths import Choice
from digitwire_server.reading.words import (
    DIGITS,
    LINKS,
    NUMBER_PARTS,
    REPEATS,
    SCALES,
    repeated,
    word_set,
)

_RADIO_NAMES = word_set("""
    alpha alfa bravo charlie delta echo foxtrot golf hotel india juliet juliett juliette kilo lima
    mike november oscar papa quebec romeo sierra tango uniform victor whiskey whisky x-ray xray
    yankee zulu
""")
_OTHER_NAMES = {
    "ay": "A", "bee": "B", "cee": "C", "dee": "D", "ef": "F", "eff": "F", "aitch": "H",
    "haitch": "H", "jay": "J", "kay": "K", "el": "L", "em": "M", "en": "N", "pee": "P", "ess": "S",
    "tee": "T", "vee": "V", "zed": "Z", "zee": "Z",
}  # fmt: skip
# Common words that sound like a letter's name.
SOUND_ALIKES = {
    "be": "B", "see": "C", "sea": "C", "gee": "G", "eye": "I", "pea": "P", "queue": "Q", "cue": "Q",
    "are": "R", "tea": "T", "you": "U", "ex": "X", "why": "Y",
}  # fmt: skip
NAMES = {name: name[0].upper() for name in (*ascii_lowercase, *_RADIO_NAMES)} | _OTHER_NAMES
# These words part an ID's groups, or say what comes next, and write nothing.
SEPARATORS = LINKS | word_set("space slash stroke capital uppercase letter letters number numbers")
EXPLAINERS = ("as", "for", "like")
SKIP = Choice()

_SAME_SOUND = 0.5  # "O" against "oh"
_NEAR_SOUND = 2.0  # "A" against "eight", and "double U" as two letters
_AGAINST_A_WORD, _AGAINST_A_RADIO_NAME = 1.0, 4.0  # "D as in Bob" as D

# "Zero" stands for "oh", which the rules would doubt as a likely sigh.
_ZERO, _EIGHT = Choice(("zero",)), Choice(("eight",))
_MEANINGS: dict[str, tuple[Choice, ...]] = {
    **{word: (Choice((word,)),) for word in NUMBER_PARTS},
    **{name: (Choice(letters=letter),) for name, letter in (NAMES | SOUND_ALIKES).items()},
    **dict.fromkeys(SEPARATORS, (SKIP,)),
    "oh": (_ZERO, Choice(letters="O", doubt=_SAME_SOUND)),
    "o": (Choice(letters="O"), _ZERO._replace(doubt=_SAME_SOUND)),
    "eight": (_EIGHT, Choice(letters="A", doubt=_NEAR_SOUND)),
    "a": (Choice(letters="A"), _EIGHT._replace(doubt=_NEAR_SOUND)),
    "w": (Choice(letters="W"), Choice(letters="UU", doubt=_NEAR_SOUND)),
}


def meanings_at(texts: Sequence[str], start: int) -> tuple[tuple[Choice, ...], int]:
    """The meanings of the words from `start` that go together, and their end. Talk has none."""
    choices, end = _named(texts, start)
    if end < len(texts) and texts[end] in EXPLAINERS and any(c.letters for c in choices):
        return _explained(choices, texts, end)
    return choices, end


def _named(texts: Sequence[str], start: int) -> tuple[tuple[Choice, ...], int]:
    text, following = texts[start], texts[start + 1] if start + 1 < len(texts) else ""
    if (text, following) == ("x", "ray"):
        return _MEANINGS["x"], start + 2
    if text == "for" and following in DIGITS and start > 0 and texts[start - 1] in NAMES:
        return _MEANINGS["four"], start + 1  # "B for seven" explains nothing
    if text == "double" and following in ("u", "you"):
        return _MEANINGS["w"], start + 2
    if text in REPEATS and (following in NAMES or following in DIGITS):
        count = REPEATS[text]
        return tuple(
            Choice(repeated(text, *words) if words else (), letters * count, doubt)
            for words, letters, doubt in _MEANINGS[following]
        ), start + 2
    is_in_an_amount = (text == "a" and following in SCALES) or (
        text == "and" and start > 0 and texts[start - 1] in SCALES and following in NUMBER_PARTS
    )
    return (Choice((text,)),) if is_in_an_amount else _MEANINGS.get(text, ()), start + 1


def _explained(
    choices: tuple[Choice, ...], texts: Sequence[str], start: int
) -> tuple[tuple[Choice, ...], int]:
    """Refines a letter's meanings by an "as in Bob", "for Bob" or "like Bob" at `start`."""
    is_certain = texts[start] != "for" and list(texts[start + 1 : start + 2]) == ["in"]
    at = start + 1 + is_certain
    if at + 1 < len(texts) and texts[at] in ("a", "an", "the") and len(texts[at + 1]) > 1:
        at += 1
    if at >= len(texts) or texts[at] in ("number", "digit"):
        return choices, start
    example, end = texts[at], at + 1 + (list(texts[at : at + 2]) == ["x", "ray"])
    initial, letters = example[0].upper(), [c.letters for c in choices if c.letters]
    if agreeing := [written for written in letters if written[0] == initial]:
        is_example = is_certain or example not in NUMBER_PARTS  # "F for five" may be F45.
        return ((Choice(letters=agreeing[0]),), end) if is_example else (choices, start)
    if not (is_certain and initial.isascii() and initial.isalpha()):
        return choices, start
    # A word is heard better than a letter's name, but "F as in phone" is said too.
    doubt = _AGAINST_A_RADIO_NAME if example in _RADIO_NAMES else _AGAINST_A_WORD
    return (Choice(letters=initial * len(letters[0])), Choice((), letters[0], doubt)), end
