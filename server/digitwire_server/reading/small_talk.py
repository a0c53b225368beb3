"""Number words that are only talk: "one moment", "oh dear", "the last four digits"."""

import re
from collections.abc import Sequence

from digitwire_server.reading.surroundings import MEASURE
from digitwire_server.reading.words import word_set

# Words after which a number is expected, and words that may close one.
LEAD_INS = word_set("""
    is it's that's was be are says reads shows said number to for at of about around roughly just
    only exactly maybe yes yeah okay so well hello hi hey please sorry no and minus negative
""")
CLOSERS = word_set("please thanks thank cheers okay yes yeah right sir madam then only exactly")
_UNIT = re.compile(f"{MEASURE}|o'clock|a|p|am|pm|percent|cent|penny|unit|person|item|hash")
_POINTERS = word_set("""
    the a an this that which what each every any some no another other either neither my your his
    her our their next last first second third previous same new old wrong right good bad big
    little small large nice best only
""")
_ARTICLES = word_set("the a an this that my your his her our their another")
_TAKE_A_THING = word_set("""
    have has had get got need needs want wants like buy bought take took find found see saw make
    made try use pick choose as not without us of
""")
_PAUSES_FOR = word_set("moment second sec")
_DIGIT_COUNTS = word_set("digit digits figure figures character characters")


def is_talk(before: Sequence[str], run: Sequence[str], after: Sequence[str]) -> bool:
    """Whether a run of number words is surely no number, so that another may stand beside it."""
    previous, following = before[-1] if before else "", after[0] if after else ""
    if following in _DIGIT_COUNTS and len(run) == 1:
        return len(after) > 1  # "my four digit code is"
    if previous in ("last", "first") and following in ("are", "is", "numbers", "of"):
        return len(run) == 1
    if list(run) == ["a", "million"]:
        return "thanks" in (previous, following)
    if list(run) == ["oh"]:
        return following not in ("", *CLOSERS) or (not before and bool(after))
    if list(run) == ["one"]:
        is_pronoun = previous in _POINTERS and previous not in ("a", "only", "right")
        return is_pronoun or following in _PAUSES_FOR or list(after[:2]) == ["more", "time"]
    return False


def may_be_talk(before: Sequence[str], run: Sequence[str], after: Sequence[str]) -> bool:
    """Whether a lone "one" or "oh" is too like talk to be taken for the number."""
    previous = before[-1] if before else ""
    if list(run) == ["oh"]:
        return previous not in ("", "is", "it's", "that's", "number")
    if list(run) != ["one"]:
        return False
    if after and after[0] not in CLOSERS:
        return not _UNIT.fullmatch(after[0]) or (after[0] == "day" and len(after) > 1)
    is_described = not _ARTICLES.isdisjoint(before[-3:-1]) and previous not in LEAD_INS
    return is_described or previous in _TAKE_A_THING


def may_start_with_talk(before: Sequence[str], run: Sequence[str]) -> bool:
    """Whether an opening "one" may be a pronoun, as in "this one four seven two"."""
    pointers = ("this", "that", "next", "another", "other", "last", "new", "first", "second")
    return run[0] == "one" and bool(before) and before[-1] in pointers
