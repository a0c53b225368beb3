"""The groups that a number is a run of: a digit, "double five", "nineteen", "twenty one",
"twelve thousand and six", "two point five million".

Each word writes its numerals at once, so where their place depends on words still to come, it has
one reading for each guess, and the wrong guesses die out.
"""

from collections.abc import Iterator
from typing import NamedTuple

from digitwire_server.network.lexicon import LEXICON, Role
from digitwire_server.network.rules import Reading

# Of starting a group with a word, against a digit.
_RARE_ROLES = {Role.TEEN: 2.5, Role.TENS: 0.7}
_RARE_WORDS = {"double": 1.5, "triple": 2.5, "treble": 3.5, "nought": 3.5, "oh": 1.5}
_LARGE_SCALE, _RARE_SCALE = 2.0, 3.5  # "million", and the others over "thousand"
_PAUSED_UNIT = 3.5  # "twenty ... one" as 21
_UNBREATHED, _BREATHED = 8.0, 1.0  # a wrong guess at whether a breath came before the word
_ORDINAL = 5.5  # "ninety second" is likelier to be "ninety seconds"
_NO_HUNDRED = 1.0  # "four thousand two fifty"
_NO_HUNDRED_DIGITS = 2.5  # "four thousand two five one". "Oh" for the tens is as usual as "fifty"
_EMPTY_PLACE = 1.5  # "two thousand oh five"
_MOST_DECIMALS = 3  # before a scale word


class State(NamedTuple):
    """Phases that may end a group: `unit`, `teen`, `tens` and `compound` may still take "hundred",
    `tens` and `late tens` a unit, `tail` a scale word, and `closed` and `opening oh` nothing more.
    The others must go on: `a`, `hundreds` (a digit that was guessed to count hundreds), `and`,
    `last digit` (of an amount that is said digit by digit), `repeat`, `half`, `and a`, and
    `scaled` (decimals guessed to come before a scale word).
    """

    phase: str
    owed: int = 0  # places that are zeros if the group ends here; in `scaled`, the decimals
    # Within an amount: the places of the scale word that must follow these hundreds, 0 if none
    # may, or None if it is the first part, which may take any.
    scale: int | None = None
    breathed: bool = False  # The amount went on after a pause or by digits, so no group follows.
    place: str = "later"  # of the group: `first`, `later`, or among the `decimals`
    hesitated: bool = False  # which counts as a clear pause


WHOLE = (
    "unit", "teen", "tens", "compound", "late tens", "hundred", "scale", "tail", "closed",
    "opening oh",
)  # fmt: skip
_BEFORE_HUNDRED = ("unit", "teen", "tens", "compound", "a", "hundreds")
_BEFORE_SCALE = ("unit", "teen", "tens", "compound", "a", "hundred", "late tens", "tail")


def rarity(word: str) -> float:
    return _RARE_WORDS.get(word) or _RARE_ROLES.get(LEXICON[word].role, 0)


def new_group(word: str, place: str) -> Iterator[Reading]:
    role, value, _, _ = LEXICON[word]
    # Only a lone teen or tens cares that it is the first group: it may become an ordinal.
    later = "later" if place == "first" else place
    if role == Role.DIGIT:
        state, writes = State("closed" if value == "0" else "unit", place=later), value
    elif role == Role.TEEN:
        state, writes = State("teen", place=place), value
    elif role == Role.TENS:
        state, writes = State("tens", 1, place=place), value
    elif role == Role.REPEAT:
        state, writes = State("repeat", int(value), place=later), ""
    elif role == Role.ARTICLE and place != "decimals":
        state, writes = State("a"), value
    else:
        return
    yield Reading(state, writes, rarity(word), is_spoken=True)


def continuations(state: State, word: str) -> Iterator[Reading]:
    """The readings that keep the word in the state's group."""
    for reading in (*_within_a_hundred(state, word), *_in_an_amount(state, word)):
        yield reading._replace(is_spoken=True)


def _within_a_hundred(state: State, word: str) -> Iterator[Reading]:
    phase, (role, value, _, _) = state.phase, LEXICON[word]
    place = "later" if state.place == "first" else state.place
    if phase == "repeat" and role == Role.DIGIT:
        yield Reading(State("closed", place=place), value * state.owed)
    elif phase in ("tens", "late tens") and role == Role.DIGIT and value != "0":
        after = "compound" if phase == "tens" else "tail"
        yield Reading(state._replace(phase=after, owed=0, place=place), value, 0, _PAUSED_UNIT)
    elif role == Role.ORDINAL and phase in ("tens", "late tens", "and") and not state.scale:
        yield Reading(State("ordinal"), value.zfill(state.owed), _ORDINAL)


def _in_an_amount(state: State, word: str) -> Iterator[Reading]:
    phase, owed, scale, breathed, place, _ = state
    role, value, _, _ = LEXICON[word]
    if place == "decimals":
        return
    if role == Role.HUNDRED and phase in _BEFORE_HUNDRED:
        yield Reading(State("hundred", 2, scale, breathed), "0" * owed)
    elif role == Role.SCALE:
        places = int(value)
        cost = {3: 0, 6: _LARGE_SCALE}.get(places, _RARE_SCALE)
        if phase in _BEFORE_SCALE and scale in (None, places):
            yield Reading(State("scale", places, 0, breathed), "0" * owed, cost)
        elif phase in ("scaled", "half") and owed:
            yield Reading(State("tail", 0, 0), "0" * (places - owed), cost / 2)
    elif phase == "hundreds" and role in (Role.TEEN, Role.TENS):
        for after, writes in _next_parts(state._replace(owed=2), role, value):
            yield Reading(after, writes, _NO_HUNDRED)
    elif phase == "hundreds" and role == Role.DIGIT and not scale:
        cost = _NO_HUNDRED if value == "0" else _NO_HUNDRED_DIGITS
        yield Reading(State("last digit"), value, cost)
    elif phase == "last digit" and role == Role.DIGIT:
        yield Reading(State("tail", 0, 0, breathed=True), value)
    elif phase in ("hundred", "scale") and value == "0" and not scale and owed <= 3:
        # In "two thousand oh five" and "four thousand oh fifty", "oh" marks an empty place.
        yield Reading(State("last digit"), "0" * (owed - 1), _EMPTY_PLACE, _PAUSED_UNIT)
        if owed == 3:
            yield Reading(State("hundreds", 0, 0, breathed=True), "0", _EMPTY_PLACE, _PAUSED_UNIT)
    elif phase == "scaled" and role == Role.DIGIT and owed < _MOST_DECIMALS:
        yield Reading(State("scaled", owed + 1), value, rarity(word))
    elif (phase, role) in (("half", Role.ARTICLE), ("and a", Role.HALF)):
        yield Reading(
            State("scaled", 1) if phase == "half" else State("half", 1), value * (not owed)
        )
    elif phase in ("hundred", "scale") and word == "and":
        yield Reading(State("and", owed, scale))
    elif phase in ("hundred", "scale", "and"):
        for after, writes in _next_parts(state, role, value):
            if phase == "and" or breathed:
                yield Reading(after, writes)
            else:
                yield Reading(after, writes, 0, _UNBREATHED)
                yield Reading(after._replace(breathed=True), writes, _BREATHED, -_BREATHED)


def _next_parts(state: State, role: Role, value: str) -> Iterator[tuple[State, str]]:
    """After "million", the thousands may come first, and so for each larger scale."""
    lower = (3, 6, 9) if state.owed % 3 == 0 else (3, 5)
    guesses = [(scale, state.owed - scale) for scale in lower if scale < state.owed]
    for scale, places in ((state.scale, state.owed), *guesses):
        after = State("tail", 0, scale, state.breathed)
        if role == Role.TEEN or (role == Role.DIGIT and value != "0"):
            yield after, value.zfill(places)
        if role == Role.DIGIT and value != "0" and places > 2:
            yield after._replace(phase="hundreds"), value.zfill(places - 2)
        if role == Role.TENS:
            yield after._replace(phase="late tens", owed=1), value.zfill(places - 1)
