"""How people say numbers in English, and what they say around them.

An utterance is talk, one number, and more talk. A number is a run of groups: a digit, "double
five", "nineteen", "twenty one", "twelve thousand and six". Each word writes its numerals at once,
so where their place depends on words still to come, it has one reading for each guess, and the
wrong guesses die out.

Costs are minus log odds, as the search's scores are, and none is negative.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from digitwire_shared.vocabulary import NUMBER_WORDS, NUMERALS, POINT, TEEN_WORDS, TENS_WORDS

TALK = "<talk>"  # the word that stands for all others
END = "<end>"

_DIGITS = NUMERALS | {"nought": "0"}
_TEENS = {word: str(value) for value, word in enumerate(TEEN_WORDS, 10)}
_TENS = {word: str(value) for value, word in enumerate(TENS_WORDS, 2)}
_REPEATS = {"double": 2, "triple": 3, "treble": 3}
_SCALES = {"thousand": 3, "million": 6}  # places
_LINKS = ("dash", "hyphen", "and", "then")
_HESITATIONS = ("um", "uh")
_RETRACTIONS = ("sorry", "half")  # after which the number so far is not the one meant
_LIKE_TALK = ("oh", "one", "two", "four", "eight", "nought")  # oh, won, to, for, a, not

# Of starting a group with a word, against a digit.
_RARITY = {
    **dict.fromkeys(_TEENS, 2.5), **dict.fromkeys(_TENS, 0.7),
    "double": 1.5, "triple": 2.5, "treble": 3.5, "nought": 3.5, "oh": 1.5,
}  # fmt: skip
_SPLIT = 3.5  # "twenty one" as 20 1. A clear pause makes it free, and 21 as dear
_RUN_ON = 5.0  # another group straight after "eight hundred five"
_MIXED = 5.0  # a teen or tens straight after a digit: "six eight" is likelier than "sixty"
_MILLION = 2.0
_LOST_A = 4.0  # "hundred" with nothing before it
_BESIDE_TALK = 5.0  # a number starts or ends in mid-sentence; a pause halves it
_STRAYS = {"oh": 1.5, "one": 3.0}  # as part of the talk before the number
_PAUSED_STRAY = 3.0
_TRAILING = 2.0  # "what's that for": no ear can tell, and a refusal is safer. A pause makes it 4
_LONE_OH = 3.0  # as the whole number. It is likelier a sigh, or a "four" or "zero" half heard
_LINK = 2.5
_HESITATION = 3.0
_SECOND_NUMBER = 5.0
_BROKEN_OFF = 3.0
_NONSENSE = 8.0  # a word that cannot come next


class Reading(NamedTuple):
    state: Hashable
    writes: Sequence[str] = ""
    cost: float = 0.0
    pause_cost: float = 0.0  # added after a clear pause; may be negative
    is_spoken: bool = False


class State(NamedTuple):
    phase: str
    owed: int = 0  # places that are zeros if the group ends here
    # Within an amount: the places of the scale word that must follow these hundreds, 0 if none
    # may, or None if it is the first part, which may take any.
    scale: int | None = None
    hesitated: bool = False  # which counts as a clear pause


# Phases outside the number.
OPENING, BROKEN = State("opening"), State("broken")
_BEFORE, _STRAYED, _NEGATIVE, _AFTER = map(State, ("before", "strayed", "negative", "after"))
_TRAILED = State("trailed")  # the talk ended in what sounds like a digit
_AMID_TALK = (_BEFORE, _STRAYED, _TRAILED, _NEGATIVE, _AFTER)
# Within it, those that may end a group: `unit` and `pair` may still take "hundred", `tens` and
# `late tens` a unit, `tail` a scale word, and `closed` and `opening oh` nothing more. The others
# must go on: `a`, `hundreds` (a digit that was guessed to come before "hundred"), `and`, `repeat`
# and `linked`.
_WHOLE = ("unit", "pair", "tens", "late tens", "hundred", "scale", "tail", "closed", "opening oh")
_CLOSED, _OPENING_OH, _LINKED = map(State, ("closed", "opening oh", "linked"))


def is_waiting(state: State) -> bool:
    if state.phase in _WHOLE:
        return bool(state.scale) or state.hesitated
    return state not in (OPENING, BROKEN, _BEFORE, _STRAYED, _TRAILED, _AFTER)


def readings(state: State, word: str) -> list[Reading]:
    if state == BROKEN:  # it goes on paying, or it would be the cheapest way to hear anything
        if word == TALK:
            return [Reading(BROKEN, "", _BESIDE_TALK, -_BESIDE_TALK / 2)]
        return [Reading(BROKEN, "", _RARITY.get(word, 0))] * (word in NUMBER_WORDS or word == END)
    if word in _HESITATIONS and state not in _AMID_TALK:
        cost = _HESITATION + _NONSENSE * state.hesitated  # two run together are some other word
        return [Reading(state._replace(hesitated=True), "", cost, _HESITATION / 2 - cost)]
    plain = state._replace(hesitated=False)
    is_outside = plain == OPENING or plain in _AMID_TALK
    found = list(_outside(plain, word) if is_outside else _inside(plain, word))
    if state.hesitated:
        found = [r._replace(cost=r.cost + r.pause_cost, pause_cost=0) for r in found]
    if plain in (_STRAYED, _TRAILED, State("a")) and word != END:
        return found  # a wrong guess, which must not be a cheap way to break the number
    if not found and (word in NUMBER_WORDS or word in (TALK, END)):
        return [Reading(BROKEN, "", _NONSENSE if word in NUMBER_WORDS else _BROKEN_OFF)]
    return found


def usual_reading(words: Sequence[str]) -> str:
    """The numerals of a transcript said with no pause; empty if it is not one whole number."""
    paths: dict[Any, tuple[float, str]] = {OPENING: (0.0, "")}
    for word in (*words, END):
        before, paths = paths, {}
        for state, (cost, written) in before.items():
            found = readings(state, word)
            if word not in NUMBER_WORDS and word != END:  # any other word may also be talk
                cost_as_talk = _LINK * bool(found)
                found += [r._replace(cost=r.cost + cost_as_talk) for r in readings(state, TALK)]
            for reading in found:
                path = cost + reading.cost, written + "".join(reading.writes)
                paths[reading.state] = min(path, paths.get(reading.state, path))
    best = min(paths, key=paths.__getitem__)
    return "" if best == BROKEN else paths[best][1]


def _outside(state: State, word: str) -> Iterator[Reading]:
    if state == _TRAILED:
        yield from [Reading(state)] * (word == END)
    elif word == TALK:
        after = _AFTER if state == _AFTER else _BEFORE
        yield Reading(after, pause_cost=_PAUSED_STRAY if state == _STRAYED else 0)
    elif state == _STRAYED:  # no cheaper a way out for a lone "oh" than for any other word
        yield from [Reading(BROKEN, "", _BROKEN_OFF + _LONE_OH)] * (word == END)
    elif word == END:
        yield Reading(state)
    elif state in (_AFTER, _NEGATIVE):
        if word in NUMBER_WORDS:
            yield Reading(BROKEN, "", _SECOND_NUMBER * (state == _AFTER))
    elif word == "minus":
        yield Reading(_NEGATIVE, "", _LINK)
    else:
        cost = (state == _BEFORE) * _BESIDE_TALK
        for reading in _first_words(word):
            yield reading._replace(cost=reading.cost + cost, pause_cost=-cost / 2)
        if word in _STRAYS:
            yield Reading(_STRAYED, "", _STRAYS[word])
        if word in _LIKE_TALK and state == _BEFORE:
            yield Reading(_TRAILED, "", _TRAILING, _BESIDE_TALK)


def _first_words(word: str) -> Iterator[Reading]:
    for reading in _new_group(word):
        yield reading._replace(state=_OPENING_OH) if word == "oh" else reading
    for reading in _continuations(State("a"), word):
        yield reading._replace(writes="1", cost=reading.cost + _LOST_A)
    if word == "point":
        yield Reading(_LINKED, "0" + POINT, _LOST_A, is_spoken=True)


def _inside(state: State, word: str) -> Iterator[Reading]:
    continuations = list(_continuations(state, word))
    yield from continuations
    zeros = "0" * state.owed
    if state.phase == "and" and word == "then" and not state.scale:
        yield Reading(_LINKED, zeros)
    if state == _LINKED:
        yield from _new_group(word)
        if word == "then":
            yield Reading(_LINKED)
    if word in _RETRACTIONS:
        yield Reading(BROKEN, "", _LINK)
    if state.phase not in _WHOLE or state.scale:
        return
    ending = _LONE_OH * (state == _OPENING_OH)
    if word == END:
        yield Reading(_CLOSED, zeros, ending)
    elif word == TALK:
        yield Reading(_AFTER, zeros, ending + _BESIDE_TALK, -_BESIDE_TALK / 2)
    elif word == "point":
        yield Reading(_LINKED, zeros + POINT, _LINK / 2, is_spoken=True)
    elif word in _LINKS and not continuations:
        yield Reading(_LINKED, zeros, _LINK)
    cost = _SPLIT if continuations else _RUN_ON if state.phase in ("tail", "late tens") else 0
    after_digit = state.phase in ("unit", "closed", "opening oh")
    cost += _MIXED * (after_digit and (word in _TEENS or word in _TENS))
    for reading in _new_group(word):
        yield reading._replace(
            writes=zeros + "".join(reading.writes), cost=reading.cost + cost, pause_cost=-cost
        )


def _new_group(word: str) -> Iterator[Reading]:
    def reading(state: State, writes: str) -> Reading:
        return Reading(state, writes, _RARITY.get(word, 0), is_spoken=True)

    if word in _DIGITS:
        yield reading(_CLOSED if _DIGITS[word] == "0" else State("unit"), _DIGITS[word])
    elif word in _TEENS:
        yield reading(State("pair"), _TEENS[word])
    elif word in _TENS:
        yield reading(State("tens", 1), _TENS[word])
    elif word in _REPEATS:
        yield reading(State("repeat", _REPEATS[word]), "")
    elif word == "a":
        yield reading(State("a"), "1")


def _continuations(state: State, word: str) -> Iterator[Reading]:
    """The readings that keep the word in the state's group."""
    phase, owed, scale, _ = state
    unit = _DIGITS.get(word, "0").strip("0")

    def reading(after: State, writes: str = "", cost: float = 0, splits: bool = False) -> Reading:
        return Reading(after, writes, cost, _SPLIT * splits, is_spoken=True)

    if phase == "repeat" and word in _DIGITS:
        yield reading(_CLOSED, _DIGITS[word] * owed)
    elif phase == "tens" and unit:
        yield reading(State("pair"), unit, splits=True)
    elif phase == "late tens" and unit:
        yield reading(State("tail", 0, scale), unit, splits=True)
    elif phase in ("unit", "pair", "tens", "a", "hundreds") and word == "hundred":
        yield reading(State("hundred", 2, scale), "0" * owed)
    elif word in _SCALES and phase in ("unit", "pair", "tens", "a", "hundred", "late tens", "tail"):
        if scale in (None, _SCALES[word]):
            cost = _MILLION * (word == "million")
            yield reading(State("scale", _SCALES[word], 0), "0" * owed, cost)
    elif phase in ("hundred", "scale") and word == "and":
        yield reading(State("and", owed, scale))
    elif phase in ("hundred", "scale", "and"):
        splits = phase != "and"
        # After "million", the thousands may come first.
        for later, places in ((scale, owed), *[(3, 3)] * (owed == 6)):
            if unit:
                yield reading(State("tail", 0, later), unit.zfill(places), 0, splits)
            if unit and places > 2:
                yield reading(State("hundreds", 0, later), unit.zfill(places - 2), 0, splits)
            if word in _TEENS:
                yield reading(State("tail", 0, later), _TEENS[word].zfill(places), 0, splits)
            if word in _TENS:
                writes = _TENS[word].zfill(places - 1)
                yield reading(State("late tens", 1, later), writes, 0, splits)
