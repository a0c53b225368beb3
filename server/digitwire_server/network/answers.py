"""How people say yes and no, in the words that the first pass knows.

A no may stand among other talk. A yes may not, since the talk could be "I don't think that's" or
"except the last digit".
"""

from collections.abc import Iterator

from digitwire_server.network.lexicon import END, LEXICON, TALK, Role, has_parts
from digitwire_server.network.rules import Reading

SYMBOLS = ("yes", "no")
OPENING, BROKEN = "opening", "broken"
_TALKED, _INTRODUCED, _NEGATED = "talked", "introduced", "negated"
_TALKED_ON = "talked on"  # talk, and then "it's" or the like
_DENIED = "denied"  # "no, that's not", which "right" may follow
_INTRODUCTIONS = ("is", "it's", "that's")
_ASIDES = ("oh", "sorry", "please", "thanks")
_NO_OPPOSITE = ("sure",)  # "not sure" is no answer

_SOFT = 1.5  # a word such as "right" as the answer
_AFTER_TALK, _SOFT_AFTER_TALK = 4.0, 12.0  # With no pause. A clear one leaves a quarter.
_BEFORE_TALK = 3.0
_HEDGE = 2.0
_SMALL_WORD = 1.5


def is_waiting(state: str) -> bool:
    return state in (_INTRODUCED, _TALKED_ON, _NEGATED)


def readings(state: str, word: str) -> Iterator[Reading]:
    entry = LEXICON.get(word)
    if word == END:
        yield Reading(state)
    elif word == TALK or (entry and has_parts(word) and word not in (*_ASIDES, "nought")):
        yield _talk(state)
    elif not entry:
        return
    elif entry.role == Role.HEDGE:
        yield Reading(BROKEN, cost=_HEDGE)
    elif entry.role == Role.NEGATION or word == "nought":  # which "not" may be taken for
        after = {"yes": BROKEN, "no": _DENIED, _DENIED: _DENIED, BROKEN: BROKEN}
        yield Reading(after.get(state, _NEGATED), cost=_SMALL_WORD, is_spoken=state != "no")
    elif entry.answer:
        yield from _answer(state, word, entry.answer.rstrip("?"), entry.answer.endswith("?"))
    elif word in _INTRODUCTIONS:
        # An opening "is" asks a question: "is that right".
        after = {OPENING: _TALKED_ON if word == "is" else _INTRODUCED, _TALKED: _TALKED_ON}
        yield Reading(after.get(state, state), cost=_SMALL_WORD)
    elif word == "sorry" and state == "yes":
        yield Reading(BROKEN, cost=_SMALL_WORD)
    elif word in _ASIDES or entry.role == Role.HESITATION:
        yield Reading(state, cost=_SMALL_WORD)


def _talk(state: str) -> Reading:
    if state in SYMBOLS:
        after = BROKEN if state == "yes" else state
        return Reading(after, cost=_BEFORE_TALK, pause_cost=-0.75 * _BEFORE_TALK)
    is_undecided = state in (OPENING, _INTRODUCED, _TALKED_ON)
    return Reading(_TALKED if is_undecided else state, cost=_SMALL_WORD)


def _answer(state: str, word: str, answer: str, is_soft: bool) -> Iterator[Reading]:
    cost = _SOFT * is_soft
    if state in (_NEGATED, _DENIED):
        if answer == "no" or word in _NO_OPPOSITE:  # "I do not know", "not wrong"
            yield Reading(BROKEN)
        else:
            yield Reading("no", ("no",) * (state == _NEGATED), is_spoken=True)
    elif state in (*SYMBOLS, BROKEN):
        is_same = state == answer
        yield Reading(state if is_same else BROKEN, cost=_HEDGE * (1 + is_soft), is_spoken=is_same)
    else:
        more = (state == _TALKED) * (_SOFT_AFTER_TALK if is_soft else _AFTER_TALK)
        if answer == "yes" and state in (_TALKED, _TALKED_ON):
            yield Reading(BROKEN, (), cost + more, -0.75 * more)
        else:
            yield Reading(answer, (answer,), cost + more, -0.75 * more, is_spoken=True)
