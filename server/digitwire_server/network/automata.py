"""Deterministic automata over the symbols of a result, and ways to build them."""

from collections.abc import Callable, Hashable, Sequence
from string import ascii_uppercase
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.spoken_numbers import SYMBOLS
from digitwire_shared.errors import InputError

OUTSIDE = 0  # the state of strings that can no longer be accepted
INITIAL = 1
MAX_LENGTH = 32  # symbols in a list entry, and the largest length or count in a grammar
MAX_STATES = 2_000  # of an automaton that is built by `explored`
# The number reader's symbols come first, so that they keep their columns.
ID_SYMBOLS = (*SYMBOLS, *ascii_uppercase)

State = TypeVar("State", bound=Hashable)


class Automaton(NamedTuple):
    successors: NDArray[np.int32]  # [states, symbols]
    accepting: NDArray[np.bool_]  # [states]


def explored(
    initial: State,
    successors_of: Callable[[State], Sequence[State | None]],
    is_accepting: Callable[[State], bool],
) -> Automaton:
    """The states that `initial` leads to. `successors_of` gives one for each symbol, or None."""
    states, indices = [initial], {None: OUTSIDE, initial: INITIAL}
    rows = []
    for state in states:  # The list grows as new states are met.
        successors = successors_of(state)
        for after in dict.fromkeys(successors):
            if after is not None and after not in indices:
                indices[after] = len(indices)
                states.append(after)
        if len(states) > MAX_STATES:
            raise InputError(f"the grammar is too large: it needs over {MAX_STATES:,} states")
        rows.append([indices[after] for after in successors])
    table = np.array([[OUTSIDE] * len(rows[0]), *rows], np.int32)
    return _without_dead_ends(table, np.array([False, *map(is_accepting, states)]))


def _without_dead_ends(successors: NDArray[np.int32], accepting: NDArray[np.bool_]) -> Automaton:
    """A string goes OUTSIDE as soon as it is hopeless, or the server would wait for its end."""
    sources: list[list[int]] = [[] for _ in successors]
    for state, row in enumerate(successors.tolist()):
        for after in set(row):
            sources[after].append(state)
    alive = set(waiting := np.flatnonzero(accepting).tolist())
    while waiting:
        found = set(sources[waiting.pop()]) - alive
        alive |= found
        waiting += found
    if INITIAL not in alive:
        raise InputError("the grammar allows nothing at all")
    successors[~np.isin(successors, list(alive))] = OUTSIDE
    return Automaton(successors, accepting)
