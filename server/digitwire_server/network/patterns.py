"""The grammar `pattern:`, a regular expression over A to Z and 0 to 9.

Python's own parser reads it, and Glushkov's construction makes the automaton. Each character of
the pattern, with its counts written out, is a *position*. A state is the set of positions that
may have matched the latest symbol. Sets of positions are the bits of an integer.
"""

import re
import string
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_
from re import _parser  # type: ignore[attr-defined]
from typing import Any, NamedTuple

from digitwire_server.network.automata import ID_SYMBOLS, MAX_LENGTH, Automaton, explored
from digitwire_shared.errors import InputError

MAX_PATTERN_CHARACTERS = 1_000
_MAX_PARTS = 1_000  # characters and groups, with the counts written out
_DIGITS, _LETTERS = frozenset(string.digits), frozenset(string.ascii_uppercase)
_ALPHABET = _DIGITS | _LETTERS
_CATEGORIES = {
    "CATEGORY_DIGIT": _DIGITS,
    "CATEGORY_NOT_DIGIT": _LETTERS,
    "CATEGORY_WORD": _ALPHABET,
}
_START = 1  # the set of position 0, which stands before the first symbol

_Node = tuple[Any, Any]  # of the parser's tree: an operation and its argument


class _Part(NamedTuple):
    """Of the pattern: the positions that its strings may start and end with."""

    first: int = 0
    last: int = 0
    may_be_empty: bool = True


def pattern_automaton(argument: str) -> Automaton:
    """Over ID_SYMBOLS. Small letters count as capitals."""
    pattern = argument[1:].strip()
    if not (argument.startswith(":") and pattern):
        raise InputError("a pattern grammar is written pattern:[A-Z][0-9]{3}")
    if len(pattern) > MAX_PATTERN_CHARACTERS:
        raise InputError(
            f"the pattern is longer than {MAX_PATTERN_CHARACTERS:,} characters: use list:"
        )
    positions = _Positions()
    try:
        whole = positions.sequence(_parser.parse(pattern), at_start=True, at_end=True)
    except (re.error, OverflowError, ValueError) as error:
        raise InputError(f"the pattern is malformed: {error!s:.200}") from None
    except RecursionError:
        raise InputError("the pattern's groups are nested too deeply") from None
    positions.link(_START, whole.first)
    return explored(_START, positions.successors_of, lambda state: bool(state & whole.last))


class _Positions:
    def __init__(self) -> None:
        self._followers = [0]  # for each position, those that may come next
        self._matching = dict.fromkeys(ID_SYMBOLS, 0)  # for each symbol, the positions that take it
        self._parts = 0

    def successors_of(self, state: int) -> list[int | None]:
        followers = reduce(or_, map(self._followers.__getitem__, _members(state)))
        return [followers & matching or None for matching in self._matching.values()]

    def link(self, sources: int, targets: int) -> None:
        for position in _members(sources):
            self._followers[position] |= targets

    def sequence(self, nodes: Iterable[_Node], at_start: bool, at_end: bool) -> _Part:
        """A pattern always matches the whole string, so ^ and $ at its ends change nothing."""
        self._count_part()
        nodes = list(nodes)
        if at_start and nodes[:1] == [(_parser.AT, _parser.AT_BEGINNING)]:
            del nodes[0]
        if at_end and nodes[-1:] == [(_parser.AT, _parser.AT_END)]:
            del nodes[-1]
        parts = (
            self._part(node, at_start and index == 0, at_end and index == len(nodes) - 1)
            for index, node in enumerate(nodes)
        )
        return reduce(self._joined, parts, _Part())

    def _part(self, node: _Node, at_start: bool, at_end: bool) -> _Part:
        operation, argument = node
        match operation.name:
            case "SUBPATTERN":
                return self.sequence(argument[-1], at_start, at_end)
            case "BRANCH":
                ways = [self.sequence(way, at_start, at_end) for way in argument[1]]
                firsts, lasts, empties = zip(*ways, strict=True)
                return _Part(reduce(or_, firsts), reduce(or_, lasts), any(empties))
            case "MAX_REPEAT" | "MIN_REPEAT":
                return self._repeated(*argument)
        self._count_part()
        position = 1 << len(self._followers)
        self._followers.append(0)
        for symbol in _symbols_of(node):
            self._matching[symbol] |= position
        return _Part(position, position, False)

    def _repeated(self, least: int, most: int, nodes: Iterable[_Node]) -> _Part:
        is_endless = most == _parser.MAXREPEAT
        count = max(least, 1) if is_endless else most
        if count > MAX_LENGTH:
            raise InputError(f"the pattern has a count of {count:,}, and the limit is {MAX_LENGTH}")
        copies = [self.sequence(nodes, False, False) for _ in range(count)]
        if is_endless:
            self.link(copies[-1].last, copies[-1].first)
        # Each optional copy holds the later ones, as in (A(A)?)?, which keeps the states small.
        optional = _Part()
        for copy in reversed(copies[least:]):
            optional = self._joined(copy, optional)._replace(may_be_empty=True)
        return reduce(self._joined, (*copies[:least], optional))

    def _joined(self, left: _Part, right: _Part) -> _Part:
        self.link(left.last, right.first)
        return _Part(
            left.first | right.first * left.may_be_empty,
            right.last | left.last * right.may_be_empty,
            left.may_be_empty and right.may_be_empty,
        )

    def _count_part(self) -> None:
        self._parts += 1
        if self._parts > _MAX_PARTS:
            raise InputError(
                f"the pattern is too large: with its counts written out it has over "
                f"{_MAX_PARTS:,} characters and groups"
            )


def _symbols_of(node: _Node) -> frozenset[str]:
    operation, argument = node
    match operation.name:
        case "LITERAL":
            return frozenset(_symbol(argument))
        case "NOT_LITERAL":
            return _ALPHABET - {_symbol(argument)}
        case "ANY":
            return _ALPHABET
        case "RANGE":
            low, high = map(_symbol, argument)
            return frozenset(symbol for symbol in _ALPHABET if low <= symbol <= high)
        case "CATEGORY" if argument.name in _CATEGORIES:
            return _CATEGORIES[argument.name]
        case "IN":
            is_negated = argument[0][0] == _parser.NEGATE
            symbols = reduce(or_, map(_symbols_of, argument[is_negated:]))
            return _ALPHABET - symbols if is_negated else symbols
    raise InputError(
        r"a pattern may hold letters, digits, classes, \d, \w, counts, groups and alternatives, "
        "but no back-reference, look-around, inner anchor or other escape"
    )


def _symbol(code: int) -> str:
    character = chr(code)
    if not (character.isascii() and character.isalnum()):
        raise InputError(
            f"the pattern holds {character!r}, but a result has only A to Z and 0 to 9: "
            "leave out spaces and punctuation"
        )
    return character.upper()


def _members(positions: int) -> Iterator[int]:
    while positions:
        yield (highest := positions.bit_length() - 1)
        positions ^= 1 << highest
