"""How people say a number in English, and what they say around it.

An utterance is talk, one number, and more talk. A number is a sign, and a run of `number_groups`
with links and perhaps a point between them. Anything else is BROKEN, and so is a number beside a
word that changes it in a way that is not read.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, cast

from digitwire_server.network.lexicon import END, LEXICON, TALK, Role, has_parts, role_of, words_in
from digitwire_server.network.number_groups import WHOLE, State, continuations, new_group, rarity
from digitwire_server.network.rules import Reading
from digitwire_shared.vocabulary import MINUS, POINT

SYMBOLS = (*"0123456789", POINT, MINUS)
# These digits sound like "oh", "won", "to", "for", "a" and "not".
_LIKE_TALK = ("oh", "one", "two", "four", "eight", "nought")
_WITHIN = frozenset((
    Role.DIGIT, Role.TEEN, Role.TENS, Role.REPEAT, Role.HUNDRED, Role.SCALE, Role.POINT,
    Role.ARTICLE, Role.HALF, Role.ORDINAL, Role.LINK,
))  # fmt: skip
_COUNTS = (Role.DIGIT, Role.TEEN, Role.TENS)
_GROUP_STARTS = ("unit", "closed", "teen", "tens")  # the phases after a group's first word
_OPENERS = (Role.CARRIER, Role.CORRECTION)  # "no, it's ..."
_CLOSERS = (Role.CARRIER, Role.UNIT)
# Phases that end no string of digits, so that a unit is as likely as the end.
_MEASURES = ("teen", "tens", "compound", "late tens", "hundred", "scale", "tail")
_CHANGE_WHAT_FOLLOWS = (Role.NEGATION, Role.FRACTION, Role.HALF)
_CHANGE_WHAT_PRECEDES = (
    *_CHANGE_WHAT_FOLLOWS, Role.CORRECTION, Role.MODIFIER, Role.SIGN, Role.LATE_SIGN,
)  # fmt: skip

# Costs, as minus log odds, of taking words in the way that each comment names.
_SPLIT_TENS = 12.0  # "twenty one" as 20 and 1, which is free after a clear pause
_SPLIT_AMOUNT = 3.5  # "eight hundred five" as 800 5, with a pause or without
_BENT = 12.0  # more for splitting an amount when the grammar has a range
_RUN_ON = 5.0  # another group straight after "eight hundred five"
_AFTER_A_BREATH = 8.0  # another group after an amount that a breath had already parted
_MIXED = 5.0  # a teen or tens straight after a digit: "six eight" is likelier than "sixty"
_LOST_A = 4.0  # "hundred" with nothing before it
_BESIDE_TALK = 5.0  # a number starts or ends in mid-sentence; a pause halves it
_STRAYS = {"oh": 1.5, "one": 3.0}  # these words as part of the talk before the number
_PAUSED_STRAY = 3.0  # more if a pause parts such a word from the talk after it
_TRAILING = 2.0  # the last word of "what's that for" as talk, which is safer than as 4
_LONE_OH = 3.0  # "oh" as the whole number, since it is likelier a sigh or half a "zero"
_LINK = 2.5
_SIGN = 1.5  # "minus" as a sign, kept cheap since a lost sign gives a wrong number
_HALF = 4.0
_CHANGE = 2.0  # a word that changes the number, against any other talk in its place
_CHANGE_IN_TALK = 5.0
_ENDING, _PAUSED_ENDING = 6.0, 12.0  # "-s" and "-th"
_HESITATION = 3.0
_SECOND_NUMBER = 8.0
_BROKEN_OFF = 3.0
_NONSENSE = 8.0  # a word that cannot come next

# Phases outside the number.
OPENING, BROKEN = State("opening"), State("broken")
_BEFORE, _STRAYED, _AFTER = map(State, ("before", "strayed", "after"))
_TRAILED = State("trailed")  # the talk ended in what sounds like a digit
_SPOILT = State("spoilt")  # the talk changes any number that follows
_AMID_TALK = (_BEFORE, _STRAYED, _TRAILED, _SPOILT, _AFTER)
# Within it, beside those of its groups.
_SIGNED, _ORDINAL, _OPENING_OH = map(State, ("signed", "ordinal", "opening oh"))
# Wrong guesses, which must not be a cheap way to break the number.
_GUESSES = ("strayed", "trailed", "a", "and a", "half", "scaled")


def is_waiting(state: State) -> bool:
    if state.phase in WHOLE:
        return bool(state.scale) or state.hesitated
    return state not in (OPENING, BROKEN, _ORDINAL, *_AMID_TALK)


@lru_cache(maxsize=8192)  # A state after a hesitation reuses the readings of the plain one.
def readings(state: State, word: str) -> list[Reading]:
    role = role_of(word)
    if role in (Role.ANSWER, Role.HEDGE) or (role is None and word not in (TALK, END)):
        return []
    if state == BROKEN:  # Its words still cost, or it would be the cheapest way to hear anything.
        if word == TALK:
            return [Reading(BROKEN, "", _BESIDE_TALK, -_BESIDE_TALK / 2)]
        if word == END or has_parts(word):
            return [Reading(BROKEN, "", 0 if word == END else rarity(word))]
        return []
    if role == Role.HESITATION and state not in _AMID_TALK:
        cost = _HESITATION + _NONSENSE * state.hesitated  # Two in a row are likelier another word.
        return [Reading(state._replace(hesitated=True), "", cost, _HESITATION / 2 - cost)]
    if state.hesitated:
        found = readings(state._replace(hesitated=False), word)
        return [Reading(r.state, r.writes, r.cost + r.pause_cost, 0, r.is_spoken) for r in found]
    is_outside = state == OPENING or state in _AMID_TALK
    found = list(_outside(state, word, role) if is_outside else _inside(state, word, role))
    if found or (state.phase in _GUESSES and word != END):
        return found
    if word in (TALK, END):
        return [Reading(BROKEN, "", _BROKEN_OFF + _NONSENSE * (state.phase in _GUESSES[3:]))]
    return [Reading(BROKEN, "", _NONSENSE)] * has_parts(word)


def amount_readings(state: State, word: str) -> list[Reading]:
    """As `readings`, but "eight hundred five" is not 800 and 5, which would bend 805 to 8005."""
    found = readings(state, word)
    if state.phase not in ("hundred", "scale") or role_of(word) not in _COUNTS:
        return found
    return [
        reading._replace(cost=reading.cost + _BENT)
        if cast(State, reading.state).phase in _GROUP_STARTS
        else reading
        for reading in found
    ]


def usual_reading(words: Sequence[str]) -> str:
    """The numerals of a transcript said with no pause; empty if it is not one whole number."""
    paths: dict[Any, tuple[float, str]] = {OPENING: (0.0, "")}
    known = [word if word in LEXICON else TALK for said in words for word in _words_of(said)]
    for word in (*known, END):
        before, paths = paths, {}
        for state, (cost, written) in before.items():
            found = readings(state, word)
            if word in LEXICON and not has_parts(word):  # any other word may also be talk
                # The search's evidence for the word itself is about as large.
                doubt = _NONSENSE * bool(found)
                found = found + [r._replace(cost=r.cost + doubt) for r in readings(state, TALK)]
            for reading in found:
                path = cost + reading.cost, written + "".join(reading.writes)
                paths[reading.state] = min(path, paths.get(reading.state, path))
    best = min(paths, key=paths.__getitem__)
    return "" if best == BROKEN else paths[best][1]


def _words_of(written: str) -> list[str]:
    """Transcripts spell words with letters, so an "o" there is no digit."""
    return [written] if written == "o" else words_in(written)


def _outside(state: State, word: str, role: Role | None) -> Iterator[Reading]:
    if state == _TRAILED:
        yield from [Reading(state)] * (word == END)
    elif word == TALK:
        after = state if state in (_AFTER, _SPOILT) else _BEFORE
        yield Reading(after, pause_cost=_PAUSED_STRAY if state in (_STRAYED, _SPOILT) else 0)
    elif state == _STRAYED:  # A lone "oh" must not be cheaper as a stray than as a digit.
        yield from [Reading(BROKEN, "", _BROKEN_OFF + _LONE_OH)] * (word == END)
    elif word == END:
        yield Reading(state)
    elif state in (_AFTER, _SPOILT):
        if has_parts(word):
            yield Reading(BROKEN, "", _SECOND_NUMBER)
        elif state == _AFTER and role in (Role.SIGN, Role.LATE_SIGN):
            yield Reading(BROKEN, "", _CHANGE_IN_TALK)
    else:
        yield from _before_the_number(state, word, role)


def _before_the_number(state: State, word: str, role: Role | None) -> Iterator[Reading]:
    in_talk = state == _BEFORE
    cost = in_talk * _BESIDE_TALK
    for reading in _first_words(word, role):
        yield reading._replace(cost=reading.cost + cost, pause_cost=-cost / 2)
    if role == Role.SIGN:
        yield Reading(_SIGNED, MINUS, _SIGN + cost, -cost / 2, is_spoken=True)
    elif role == Role.HALF:
        yield Reading(State("half", 1), LEXICON[word].value, _HALF + cost, is_spoken=True)
    elif role in _OPENERS and not in_talk:
        yield Reading(_BEFORE)
    if role in _CHANGE_WHAT_FOLLOWS or (role == Role.ORDINAL and has_parts(word)):
        yield Reading(_SPOILT, "", _CHANGE_IN_TALK if in_talk else _CHANGE)
    if word in _STRAYS:
        yield Reading(_STRAYED, "", _STRAYS[word])
    if word in _LIKE_TALK and in_talk:
        yield Reading(_TRAILED, "", _TRAILING, _BESIDE_TALK)


def _first_words(word: str, role: Role | None) -> Iterator[Reading]:
    for reading in new_group(word, "first"):
        yield reading._replace(state=_OPENING_OH) if word == "oh" else reading
    if has_parts(word):
        for reading in continuations(State("a"), word):
            yield reading._replace(writes="1", cost=reading.cost + _LOST_A)
    if role == Role.POINT:
        cost = _LOST_A * (1 if has_parts(word) else 2)
        yield Reading(State("linked", place="decimals"), "0" + POINT, cost, is_spoken=True)


def _inside(state: State, word: str, role: Role | None) -> Iterator[Reading]:
    is_whole = (state.phase in WHOLE and not state.scale) or state == _ORDINAL
    if role in _CHANGE_WHAT_PRECEDES and (state.phase not in _GUESSES or role != Role.SIGN):
        yield Reading(BROKEN, "", _BESIDE_TALK + _CHANGE, -_BESIDE_TALK / 2)
    if is_whole:
        yield from _after_a_group(state, word, role)
    if role not in _WITHIN or state == _ORDINAL:
        return
    kept = list(continuations(state, word))
    yield from kept
    if state == _SIGNED:
        yield from _first_words(word, role)
    elif state.phase == "linked":
        yield from new_group(word, state.place)
        if word == "then" or (word == "point" and state.place == "decimals"):  # "decimal point"
            yield Reading(state, "", _LINK * (word == "point"))
        elif role == Role.ARTICLE and state.place != "decimals":
            yield Reading(State("and a"), is_spoken=True)
    elif state.phase == "and" and word == "then" and not state.scale:
        yield Reading(State("linked"), "0" * state.owed)
    elif is_whole:
        yield from _next_group(state, word, role, bool(kept))


def _after_a_group(state: State, word: str, role: Role | None) -> Iterator[Reading]:
    """What ends the number."""
    zeros, ending = "0" * state.owed, _LONE_OH * (state == _OPENING_OH)
    if word == END:
        yield Reading(_AFTER, zeros, ending)
    elif role == Role.UNIT and (state.phase in _MEASURES or _is_an_hour(state, word)):
        yield Reading(_AFTER, zeros)
    elif word == TALK or role in _CLOSERS:
        yield Reading(_AFTER, zeros, ending + _BESIDE_TALK, -_BESIDE_TALK / 2)
    elif role in (Role.PLURAL, Role.NTH):
        # After any other group, "-th" makes a fraction: "one fourth".
        is_ordinal = state.phase in ("compound", "tail", "late tens") or state.place == "first"
        after = _ORDINAL if role == Role.NTH and is_ordinal else BROKEN
        yield Reading(after, zeros, _ENDING, _PAUSED_ENDING)
    elif role == Role.ORDINAL and state.phase not in ("tens", "late tens"):
        yield Reading(BROKEN, "", _BESIDE_TALK + _CHANGE * (not has_parts(word)))


def _is_an_hour(state: State, word: str) -> bool:
    """If "o'clock" cost as much as other talk after a digit, it would be heard as "lakh"."""
    return word == "o'clock" and state.phase == "unit"


def _next_group(state: State, word: str, role: Role, continues: bool) -> Iterator[Reading]:
    zeros, in_decimals = "0" * state.owed, state.place == "decimals"
    place = "decimals" if in_decimals else "later"
    if role == Role.POINT:
        cost = _LINK / 2 if has_parts(word) else _BESIDE_TALK
        yield Reading(State("linked", place="decimals"), zeros + POINT, cost, is_spoken=True)
        if state.phase not in ("closed", "opening oh") and not in_decimals:
            yield Reading(State("scaled"), zeros, cost + _LINK, is_spoken=True)
    elif role == Role.LINK and not continues:
        yield Reading(State("linked", place=place), zeros, _LINK)
    elif role == Role.SCALE and not continues and not has_parts(word):
        yield Reading(BROKEN, "", _BESIDE_TALK + _CHANGE)
    cost, paused = _parting_costs(state, role, continues)
    for reading in new_group(word, place):
        writes = zeros + "".join(reading.writes)
        yield Reading(reading.state, writes, reading.cost + cost, paused - cost, is_spoken=True)


def _parting_costs(state: State, role: Role, continues: bool) -> tuple[float, float]:
    """Of starting another group after this one: with no pause, and after a clear one."""
    if state.phase in ("tens", "late tens") and continues:
        return _SPLIT_TENS, _AFTER_A_BREATH * state.breathed
    if state.breathed:
        return _AFTER_A_BREATH, _AFTER_A_BREATH
    if continues:
        return _SPLIT_AMOUNT, _SPLIT_AMOUNT
    if state.phase in ("tail", "late tens"):
        return _RUN_ON, 0
    after_digit = state.phase in ("unit", "closed", "opening oh")
    return _MIXED * (after_digit and role in (Role.TEEN, Role.TENS)), 0
