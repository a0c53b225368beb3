"""Readers: weighted transducers from the words that are said to the symbols that are written.

The search moves a reader along the arcs' word labels, and a grammar along what the reader writes.

Glossary
    symbol    what a grammar sees and a result shows: a numeral, the point, or a word as it is
    reading   one way to take a word in a state. Those of state r and word w are
              readings[first[r, w] : first[r, w + 1]]; the word after the last is the end
    BROKEN    the state of speech that is no single whole number; a plain reader never gets there
"""

from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network import spoken_numbers
from digitwire_server.network.spoken_numbers import END, TALK, Reading
from digitwire_shared.vocabulary import POINT, symbol_of

OPENING, BROKEN = 0, 1
_MOST_SYMBOLS = 8  # that one word writes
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
        symbols = (*"0123456789", POINT)
        states = spoken_numbers.OPENING, spoken_numbers.BROKEN
        return _compile(words, symbols, states, spoken_numbers.readings, spoken_numbers.is_waiting)

    def plainly(state: str, word: str) -> list[Reading]:
        return [Reading(state, () if word == END else (symbol_of(word),), is_spoken=True)]

    symbols = tuple(dict.fromkeys(map(symbol_of, words)))
    return _compile(words, symbols, ("opening",), plainly, lambda state: False)


def _compile(
    words: tuple[str, ...],
    symbols: tuple[str, ...],
    first_states: tuple[Hashable, ...],
    readings_of: Callable[[Any, str], Iterable[Reading]],
    is_waiting: Callable[[Any], bool],
) -> Reader:
    states = list(first_states)
    rows: list[tuple] = []
    first = []
    for state in states:  # which grows
        first.append([len(rows)])
        for word in (*words, END):
            for reading in sorted(readings_of(state, word), key=lambda reading: reading.cost):
                if reading.state not in states:
                    states.append(reading.state)
                written = [symbols.index(symbol) for symbol in reading.writes]
                paused_cost = reading.cost + reading.pause_cost
                rows.append((
                    reading.cost, paused_cost, states.index(reading.state), reading.is_spoken,
                    len(written), written + [0] * (_MOST_SYMBOLS - len(written)),
                ))  # fmt: skip
            first[-1].append(len(rows))
    waiting = np.array([is_waiting(state) for state in states])
    return Reader(symbols, np.array(first, np.int32), np.array(rows, READING), waiting)
