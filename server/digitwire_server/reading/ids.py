"""Finds the one ID, of letters and digits, among a transcript's words."""

from typing import NamedTuple

from digitwire_server.reading import small_talk
from digitwire_server.reading.letters import (
    NAMES,
    SEPARATORS,
    SKIP,
    SOUND_ALIKES,
    meanings_at,
)
from digitwire_server.reading.numbers import NOTHING, UNREADABLE, Found
from digitwire_server.reading.paths import Choice, Step
from digitwire_server.reading.surroundings import changes_number
from digitwire_server.reading.words import COUNTS, DIGITS, VALUES, Word

_ONLY_TALK = 0.5  # the "a" of "it's a B four" as an article, and "I D" as a label
_COMMON_IN_TALK = frozenset(("a", "i", "oh", "one", *SOUND_ALIKES))
_SYMBOL_WORDS = VALUES.union(NAMES, SOUND_ALIKES)


class Unit(NamedTuple):
    """The words [start, end), which make one step."""

    choices: tuple[Choice, ...]
    start: int
    end: int


def find_id(words: list[Word]) -> Found:
    texts = [word.text for word in words]
    runs = runs_in(texts)
    if not runs:
        return NOTHING
    if len(runs) > 1 or changes_number(texts[: runs[0][0].start], texts[runs[0][-1].end :]):
        return UNREADABLE
    return Found(steps_of(runs[0], words))


def runs_in(texts: list[str]) -> list[list[Unit]]:
    """Each stretch of letters and numbers that is not mere talk."""
    runs: list[list[Unit]] = [[]]
    start = 0
    while start < len(texts):
        choices, end = meanings_at(texts, start)
        if choices:
            runs[-1].append(Unit(choices, start, end))
        elif runs[-1]:
            runs.append([])
        start = end
    trimmed = (_trimmed(run, texts) for run in runs)
    return [run for run in trimmed if run and not _is_talk(run, texts)]


def steps_of(run: list[Unit], words: list[Word]) -> list[Step]:
    steps: list[Step] = []
    for choices, start, end in run:
        text, _, pause, _ = words[start]
        # The rules doubt a teen or tens straight after a digit, which would make "eight twenty"
        # likelier to be A20 than 820. A pause lifts that doubt.
        if steps and len(steps[-1].choices) > 1 and text in COUNTS and text not in DIGITS:
            pause = 1.0
        steps.append(Step(choices, tuple(word.position for word in words[start:end]), pause))
    return steps


def _trimmed(run: list[Unit], texts: list[str]) -> list[Unit]:
    """Where a run meets talk, its common words may belong to the talk."""

    def text_of(unit: Unit) -> str:
        return " ".join(texts[unit.start : unit.end])

    def is_spare(unit: Unit, meets_talk: bool) -> bool:
        return text_of(unit) in SEPARATORS or (meets_talk and text_of(unit) in SOUND_ALIKES)

    def skippable(unit: Unit) -> Unit:
        return unit._replace(choices=(*unit.choices, SKIP._replace(doubt=_ONLY_TALK)))

    first, end = 0, len(run)
    while first < end and is_spare(run[first], run[first].start > 0):
        first += 1
    while first < end and is_spare(run[end - 1], run[end - 1].end < len(texts)):
        end -= 1
    if len(run := run[first:end]) < 2:
        return run
    following = texts[run[-1].end : run[-1].end + 1]
    if following and text_of(run[-1]) in ("a", "i") and following[0] not in small_talk.CLOSERS:
        is_pronoun = text_of(run[-1]) == "i"
        return _trimmed(run[:-1], texts) if is_pronoun else [*run[:-1], skippable(run[-1])]
    if len(run) > 2 and [text_of(unit) for unit in run[:2]] == ["i", "d"]:
        run[:2] = [skippable(Unit((Choice(letters="ID"),), run[0].start, run[1].end))]
    elif run[0].start > 0 and text_of(run[0]) == "a":
        run[0] = skippable(run[0])
    return run


def _is_talk(run: list[Unit], texts: list[str]) -> bool:
    start, end = run[0].start, run[-1].end
    before, said, after = texts[max(0, start - 3) : start], texts[start:end], texts[end : end + 2]
    if _SYMBOL_WORDS.isdisjoint(said) or small_talk.is_talk(before, said, after):
        return True
    if said == ["i", "d"]:
        return bool(before or after)
    if not _COMMON_IN_TALK.issuperset(word for word in said if word in _SYMBOL_WORDS):
        return False
    is_short = len(said) <= 2
    return is_short and bool(after) and after[0] not in small_talk.CLOSERS
