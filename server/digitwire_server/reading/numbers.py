"""Finds the one number among a transcript's words."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from digitwire_server.network.lexicon import Role
from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_server.reading import small_talk
from digitwire_server.reading.paths import Choice, Step
from digitwire_server.reading.surroundings import MAIN_CURRENCY, changes_number
from digitwire_server.reading.words import (
    COUNTS,
    DIGITS,
    LINKS,
    NUMBER_PARTS,
    REPEATS,
    SCALES,
    VALUES,
    Word,
    repeated,
    words_with,
)

_POINTS, _ORDINALS = words_with(Role.POINT), words_with(Role.ORDINAL)
_TENS = words_with(Role.TENS)
_LARGE_SCALES = SCALES - {"hundred", "thousand"}
_NEVER_FIRST, _NEVER_LAST = LINKS | _ORDINALS | {"a"}, LINKS | {"a"}
_ONLY_CHOICE = {word: (Choice((word,)),) for word in NUMBER_PARTS}

# What may stand between two runs of number words.
_GOES_ON = re.compile("(?:and )?(?:then )?(?:followed by|space|gap)(?: a)?")
_A_CODE = re.compile(r"(?:\S+ )?(?:area|country) code(?: is)?")
_AFTER_A_CODE = re.compile(
    "(?:and )?(?:then )?(?:the |my )?(?:area code|(?:phone |telephone )?number)(?: is)?"
)
_SAYS_AGAIN = re.compile(
    "(?:(?:i repeat|i'll repeat|repeat|repeating|(?:i say |say |once )?again|that's|that is|i said"
    "|it's|yes|yeah)(?: |$))+"
)
_CURRENCY = re.compile(f"({MAIN_CURRENCY})s?(?: and)?")
_COINS = frozenset(("cent", "cents", "pence", "penny", "p", "paise", "paisa", "centimes"))
_OUNCES_IN_A_POUND = 16


class Found(NamedTuple):
    steps: Sequence[Step] = ()  # empty if there is nothing to read
    is_broken: bool = False


NOTHING, UNREADABLE = Found(), Found(is_broken=True)
_Span = tuple[int, int]  # the words [start, end)


def find_number(words: list[Word]) -> Found:
    words = _with_digit_names(words)
    texts = [word.text for word in words]
    spans = [span for span in _runs(texts) if not small_talk.is_talk(*_around(texts, span))]
    if not spans or (len(spans) == 1 and small_talk.may_be_talk(*_around(texts, spans[0]))):
        return NOTHING
    before, after = texts[: spans[0][0]], texts[spans[-1][1] :]
    runs = [words[start:end] for start, end in spans]
    gaps = [" ".join(texts[end:start]) for (_, end), (start, _) in pairwise(spans)]
    number = _as_one(runs, gaps, before, after) if gaps else runs[0]
    if not number or changes_number(before, after) or _is_unclear(before, number, after):
        return UNREADABLE
    return Found(list(_steps(number)))


def _with_digit_names(words: list[Word]) -> list[Word]:
    """The letter O, and the radio alphabet's "tree", are digits where they stand among others."""
    words = list(words)
    for index, word in enumerate(words):
        if word.text in ("o", "tree"):
            previous = words[index - 1].text if index else ""
            following = next((w.text for w in words[index:] if w.text != word.text), "")
            if word.text == "tree" and (previous in _POINTS or {previous, following} <= VALUES):
                words[index] = word._replace(text="three")
            elif (
                word.text == "o" and following != "clock" and _is_among_digits(previous, following)
            ):
                words[index] = word._replace(text="oh")
    return words


def _is_among_digits(*neighbours: str) -> bool:
    is_spelling = any(len(word) == 1 for word in neighbours)
    return not is_spelling and not (VALUES | _POINTS).union(REPEATS).isdisjoint(neighbours)


def _runs(texts: list[str]) -> Iterator[_Span]:
    """Each stretch of number words, without the small words that happen to stand at its ends."""
    after = 0
    for is_number, group in groupby(texts, NUMBER_PARTS.__contains__):
        start = after
        end = after = start + len(list(group))
        if not is_number or VALUES.isdisjoint(texts[start:end]):
            continue
        if texts[start : start + 2] == ["one", "second"] and end - start > 2:
            start += 2  # "One second, four seven two."
        while start < end - 1 and texts[start] in _NEVER_FIRST:
            if texts[start] == "a" and texts[start + 1] in SCALES:
                break
            start += 1
        while end > start and texts[end - 1] in _NEVER_LAST:
            end -= 1
        if not VALUES.isdisjoint(texts[start:end]):
            yield start, end - (texts[start:end] == ["one", "second"])


def _around(texts: list[str], span: _Span) -> tuple[list[str], list[str], list[str]]:
    start, end = span
    return texts[max(0, start - 3) : start], texts[start:end], texts[end : end + 2]


def _as_one(
    runs: list[list[Word]], gaps: list[str], before: list[str], after: list[str]
) -> list[Word]:
    """The one number that several runs make, or nothing if they are several numbers."""
    has_code = _A_CODE.fullmatch(" ".join(before[-3:]))
    if all(_GOES_ON.fullmatch(gap) or (has_code and _AFTER_A_CODE.fullmatch(gap)) for gap in gaps):
        return [word for run in runs for word in (run[0]._replace(text="dash"), *run)][1:]
    if len(runs) > 2:
        return []
    first, second = (usual_reading([word.text for word in run]) for run in runs)
    if _SAYS_AGAIN.fullmatch(gaps[0]):  # "Five, repeat five" may mean 55.
        return runs[0] if first == second and len(first) > 1 else []
    if (currency := _CURRENCY.fullmatch(gaps[0])) and second.isdigit() and len(second) <= 2:
        # With no coin named, "four dollars five" is unclear, and "seven pounds twelve" a weight.
        least = _OUNCES_IN_A_POUND if currency[1] == "pound" else 10
        is_plain = not after or after[0] in small_talk.CLOSERS
        is_clear = int(second) >= least or second[0] == "0" != second
        if (after and after[0] in _COINS) or (is_plain and is_clear):
            point = Word("point", runs[0][-1].position + 1)
            zero = [runs[1][0]._replace(text="zero")] * (2 - len(second))
            return [*runs[0], point, *zero, *runs[1]]
    return []


def _is_unclear(before: list[str], number: list[Word], after: list[str]) -> bool:
    """Whether the number's own words may mean something that the rules do not read."""
    texts = [word.text for word in number]
    first, last = texts[0], texts[-1]
    if before and (first in SCALES or first in _POINTS) and before[-1] not in small_talk.LEAD_INS:
        return True  # "A zillion thousand", "set point five".
    if last == "-th" or last in _ORDINALS:  # "A tenth", "a thirty second timer".
        return before[-1:] in (["a"], ["an"]) or bool(after and after[0] not in small_talk.CLOSERS)
    return (
        small_talk.may_start_with_talk(before, texts)
        or (first == "oh" and len(texts) > 1 and (texts[1] == "a" or number[1].follows_hesitation))
        or ("and" in texts and _is_a_pair(texts))
        or (
            after[:1] == ["times"] and len(texts) > 1 and texts[-2] in DIGITS
        )  # "five, three times"
        or _drops_a_scale(texts)
        or _starts_again(number)
    )


def _is_a_pair(texts: list[str]) -> bool:
    """Whether "and" joins two numbers, as in "ten and twenty", and not groups of digits."""

    def is_one_group(part: list[str]) -> bool:
        return COUNTS.issuperset(part) and (len(part) == 1 or (len(part) == 2 and part[0] in _TENS))

    link = texts.index("and")
    return is_one_group(texts[:link]) and is_one_group(texts[link + 1 :])


def _drops_a_scale(texts: list[str]) -> bool:
    """Whether a scale word may be implied, as when "a million two" means 1,200,000."""
    if _LARGE_SCALES.isdisjoint(texts):
        return False
    rest = texts[max(i for i, text in enumerate(texts) if text in _LARGE_SCALES) + 1 :]
    return bool(rest) and COUNTS.issuperset(rest)


def _starts_again(number: list[Word]) -> bool:
    """Whether the first words may be a false start, as in "four one, uh, four one five"."""
    for index, word in enumerate(number):
        if word.follows_hesitation and index and word.text == number[0].text:
            said, again = number[:index], number[index : 2 * index]
            is_same = [w.text for w in said] == [w.text for w in again]
            if is_same and (index > 1 or word.text not in DIGITS):
                return True
    return False


def _steps(number: list[Word]) -> Iterator[Step]:
    index = 0
    while index < len(number):
        text, position, pause, _ = number[index]
        index += 1
        if text in REPEATS and index < len(number) and (digit := number[index]).text in DIGITS:
            yield Step((Choice(repeated(text, digit.text)),), (position, digit.position), pause)
            index += 1
        else:
            yield Step(_ONLY_CHOICE[text], (position,), pause)
