"""The ways to write a run of words, by the first pass's number rules and a grammar's automaton."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from digitwire_server.network import spoken_numbers
from digitwire_server.network.automata import ID_SYMBOLS, INITIAL, OUTSIDE, Automaton
from digitwire_server.network.lexicon import END
from digitwire_server.network.number_groups import State
from digitwire_server.network.rules import Reading
from digitwire_server.network.spoken_numbers import BROKEN, OPENING

_BEAM = 10.0  # It leaves out "twenty one" as 20 and 1, where there is no pause.
_MOST_INSIDE, _MOST_OUTSIDE = 16, 8  # paths that are kept, inside the grammar and outside it
_COLUMNS = {symbol: column for column, symbol in enumerate(ID_SYMBOLS)}


class Choice(NamedTuple):
    """One meaning of a step: number words for the rules, or else letters, which end a number."""

    number_words: tuple[str, ...] = ()
    letters: str = ""
    doubt: float = 0.0  # minus log odds against the usual meaning of the same sound


class Step(NamedTuple):
    """A word, or a few that go together, such as "double u"."""

    choices: tuple[Choice, ...]
    positions: tuple[int, ...]  # of the words in the transcript
    pause: float = 0.0


class Path(NamedTuple):
    cost: float  # by the rules
    doubt: float  # by the choices
    text: str
    rule_state: State
    grammar_state: int
    spoken: tuple[int, ...]

    @property
    def total(self) -> float:
        return self.cost + self.doubt


_START = Path(0.0, 0.0, "", OPENING, INITIAL, ())


def paths_through(steps: Iterable[Step], automaton: Automaton, has_range: bool) -> list[Path]:
    """Finds the paths, with their last number left open. Broken numbers have no path."""
    paths = [_START]
    for choices, positions, pause in steps:
        before, paths = paths, []
        for choice in choices:
            if not choice.number_words:
                paths += _with_letters(before, choice, positions, automaton)
                continue
            found, doubt, spoken = before, choice.doubt, positions
            for word in choice.number_words:
                found = _with_word(found, word, pause, doubt, spoken, automaton, has_range)
                doubt, spoken = 0.0, ()
            paths += found
        if len(paths) > 1:
            paths = _best(paths)
    return paths


def ended(paths: Iterable[Path], automaton: Automaton) -> Iterator[Path]:
    """Closes each path's last number with the zeros that it owes, so that another may start."""
    for cost, doubt, text, rule_state, grammar_state, spoken in paths:
        for _, writes, more, _, _ in moves(rule_state, END, False):
            after = _written(automaton, grammar_state, writes)
            yield Path(cost + more, doubt, text + "".join(writes), OPENING, after, spoken)


@lru_cache(maxsize=4096)
def moves(state: State, word: str, has_range: bool) -> tuple[Reading, ...]:
    """The readings that keep the number whole. The first pass needs others, to take a word for
    talk, but here the talk is already set apart."""
    readings = spoken_numbers.amount_readings if has_range else spoken_numbers.readings
    return tuple(
        reading
        for reading in readings(state, word)
        if reading.state != BROKEN and (word == END or reading.is_spoken or state != OPENING)
    )


def _with_word(
    paths: list[Path],
    word: str,
    pause: float,
    more_doubt: float,
    positions: tuple[int, ...],
    automaton: Automaton,
    has_range: bool,
) -> list[Path]:
    return [
        Path(
            cost + more + pause * pause_cost,
            doubt + more_doubt,
            text + "".join(writes),
            after,  # type: ignore[arg-type]
            _written(automaton, grammar_state, writes),
            spoken + positions if is_spoken else spoken,
        )
        for cost, doubt, text, rule_state, grammar_state, spoken in paths
        for after, writes, more, pause_cost, is_spoken in moves(rule_state, word, has_range)
    ]


def _with_letters(
    paths: list[Path], choice: Choice, positions: tuple[int, ...], automaton: Automaton
) -> Iterator[Path]:
    for cost, doubt, text, _, grammar_state, spoken in ended(paths, automaton):
        after = _written(automaton, grammar_state, choice.letters)
        spoken += positions if choice.letters else ()
        yield Path(cost, doubt + choice.doubt, text + choice.letters, OPENING, after, spoken)


def _written(automaton: Automaton, state: int, symbols: Iterable[str]) -> int:
    for symbol in symbols:
        state = automaton.successors.item(state, _COLUMNS[symbol])
    return state


def _best(paths: list[Path]) -> list[Path]:
    limit = min(path.cost for path in paths) + _BEAM
    paths = [path for path in paths if path.cost <= limit]
    if len(paths) <= _MOST_OUTSIDE:
        return paths
    paths.sort(key=lambda path: path.total)
    inside = [path for path in paths if path.grammar_state != OUTSIDE]
    outside = [path for path in paths if path.grammar_state == OUTSIDE]
    return inside[:_MOST_INSIDE] + outside[:_MOST_OUTSIDE]
