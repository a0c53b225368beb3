"""Readers: weighted transducers from the words that are said to the symbols that are written.

The search moves a reader along the arcs' word labels, and a grammar along what the reader writes.

Glossary
    symbol    what a grammar sees and a result shows: a numeral, point, sign or word
    reading   one way to take a word in a state. Those of state r and word w are
              readings[first[r, w] : first[r, w + 1]]; the word after the last is the end
    BROKEN    the state of speech that is no single whole number; a plain reader never gets there
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from operator import itemgetter
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network import answers, spoken_numbers
from digitwire_server.network.lexicon import END, TALK
from digitwire_server.network.rules import Reading
from digitwire_shared.vocabulary import symbol_of

OPENING, BROKEN = 0, 1
_MOST_SYMBOLS = 16  # that one word writes
READING = np.dtype(
    [
        ("cost", "f4"),
        ("paused_cost", "f4"),  # after a clear pause
        ("state", "i4"),
        ("is_spoken", "i1"),  # whether the word belongs to the number
        ("length", "i1"),
        ("symbols", "i2", (_MOST_SYMBOLS,)),
    ],
    align=True,
)


class Reader(NamedTuple):
    symbols: tuple[str, ...]
    first: NDArray[np.int32]  # [states, W + 2]
    readings: NDArray  # of READING, cheapest first
    is_waiting: NDArray[np.bool_]  # [states] whether the speaker has plainly more to say


@lru_cache(maxsize=64)
def reader_of(words: tuple[str, ...]) -> Reader:
    """A model that can tell other talk from its words reads numbers. Others write each word."""
    if TALK in words:
        return _of_rules(words, spoken_numbers)

    def plainly(state: str, word: str) -> list[Reading]:
        return [Reading(state, () if word == END else (symbol_of(word),), is_spoken=True)]

    symbols = tuple(dict.fromkeys(map(symbol_of, words)))
    return _compile(words, symbols, ("opening",), plainly, lambda state: False)


@lru_cache(maxsize=64)
def amount_reader_of(words: tuple[str, ...]) -> Reader:
    """The number reader for a range, which must not be met by splitting an amount."""
    states, rules = (spoken_numbers.OPENING, spoken_numbers.BROKEN), spoken_numbers
    return _compile(words, rules.SYMBOLS, states, rules.amount_readings, rules.is_waiting)


@lru_cache(maxsize=64)
def answer_reader_of(words: tuple[str, ...]) -> Reader:
    return _of_rules(words, answers) if TALK in words else reader_of(words)


def _of_rules(words: tuple[str, ...], rules: ModuleType) -> Reader:
    states = rules.OPENING, rules.BROKEN
    return _compile(words, rules.SYMBOLS, states, rules.readings, rules.is_waiting)


def _compile(
    words: tuple[str, ...],
    symbols: tuple[str, ...],
    first_states: tuple[Hashable, ...],
    readings_of: Callable[[Any, str], Iterable[Reading]],
    is_waiting: Callable[[Any], bool],
) -> Reader:
    states = list(first_states)
    indices = {state: index for index, state in enumerate(states)}
    spellings: dict[Sequence[str], int] = {}  # each that is written, with its index
    rows: list[tuple[float, float, int, bool, int]] = []
    first = []
    for state in states:  # The list grows as new states are met.
        first.append([len(rows)])
        for word in (*words, END):
            found = sorted(readings_of(state, word), key=itemgetter(2))  # by cost
            for after, writes, cost, pause_cost, is_spoken in found:
                if (index := indices.setdefault(after, len(states))) == len(states):
                    states.append(after)
                spelling = spellings.setdefault(writes, len(spellings))
                rows.append((cost, cost + pause_cost, index, is_spoken, spelling))
            first[-1].append(len(rows))
    written = np.zeros((len(spellings), _MOST_SYMBOLS), np.int16)
    for row, writes in zip(written, spellings, strict=True):
        row[: len(writes)] = list(map(symbols.index, writes))
    readings = np.zeros(len(rows), READING)
    *columns, which = map(list, zip(*rows, strict=True))
    for name, column in zip(("cost", "paused_cost", "state", "is_spoken"), columns, strict=True):
        readings[name] = column
    readings["symbols"] = written[which]
    readings["length"] = np.array(list(map(len, spellings)))[which]
    waiting = np.array([is_waiting(state) for state in states])
    return Reader(symbols, np.array(first, np.int32), readings, waiting)
