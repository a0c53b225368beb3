"""Grammars: deterministic automata over the symbols that a model's reader writes.

The search pairs each state of the adapted loop with a grammar state, and moves the second along
the reader's symbols. That is the network of the grammar, adapted to D, but only the part within
the beam ever exists: a list of 10,000 strings would otherwise take millions of states.
"""

import re
import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.automata import INITIAL, OUTSIDE, Automaton
from digitwire_server.network.lists import list_automaton
from digitwire_server.network.parameters import count_of, parameters_in
from digitwire_server.network.patterns import pattern_automaton
from digitwire_server.network.ranges import parse_range
from digitwire_server.network.reader import Reader, amount_reader_of, answer_reader_of, reader_of
from digitwire_server.network.spoken_numbers import SYMBOLS
from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import DIGITS, MINUS, POINT

MAX_GRAMMAR_BYTES = 340_000
_SHORT_GRAMMAR = 400  # characters, which are built in less time than a thread takes to wake
_CACHE_BYTES = 64 << 20
_CACHE_ENTRIES = 256


class Grammar(NamedTuple):
    reader: Reader
    successors: NDArray[np.int32]  # [states, the reader's symbols]
    accepting: NDArray[np.bool_]  # [states]
    lengths: tuple[int, int | None] = (0, None)  # the least and the most digits, if it counts them
    takes_answers: bool = False
    has_range: bool = False
    # Over ID_SYMBOLS, if a string may have a letter. The first pass knows none, so `successors`
    # then takes any digits, which serves only for endpoints and partials.
    ids: Automaton | None = None

    @property
    def has_letters(self) -> bool:
        return self.ids is not None


_cache: OrderedDict[tuple[str, tuple[str, ...]], Grammar] = OrderedDict()
_cache_lock = threading.Lock()


def parse_grammar(text: str, words: tuple[str, ...]) -> Grammar:
    """The empty text allows any string with no point. Safe to call from any thread."""
    if len(text) > MAX_GRAMMAR_BYTES:
        raise InputError(f"the grammar is longer than {MAX_GRAMMAR_BYTES:,} bytes")
    key = (text, words)
    with _cache_lock:
        if key in _cache:
            _cache.move_to_end(key)
            return _cache[key]
    grammar = _build(text.strip(), words)
    with _cache_lock:
        _cache[key] = grammar
        while len(_cache) > _CACHE_ENTRIES or _cached_bytes() > _CACHE_BYTES:
            _cache.popitem(last=False)
    return grammar


def is_slow_to_parse(text: str) -> bool:
    """Whether it may take milliseconds, and so should be kept off an event loop."""
    return len(text) > _SHORT_GRAMMAR or text.lstrip().startswith(("pattern", "number?"))


def _cached_bytes() -> int:
    return sum(len(text) + (g.ids or g).successors.nbytes for (text, _), g in _cache.items())


def _build(text: str, words: tuple[str, ...]) -> Grammar:
    name = re.split("[?:]", text, maxsplit=1)[0]
    argument = text[len(name) :]
    match name:
        case "" if not text:
            return _anything(reader_of(words))
        case "digits":
            return _counted(argument, reader_of(words), 1, np.zeros((1, 10), int), np.array([True]))
        case "luhn":
            return _luhn(argument, reader_of(words))
        case "number":
            return _number(argument, words)
        case "boolean":
            return _boolean(argument, words)
        case "list":
            return _list(argument, reader_of(words))
        case "pattern":
            return _pattern(argument, reader_of(words))
    raise InputError(
        f"unknown grammar {text!r:.40}: use digits, digits?length=N, "
        "digits?minlength=N;maxlength=M, number, number?min=X;max=Y;decimals=N, "
        "number?signed=true, luhn, boolean, list:STRING,STRING or pattern:REGEX"
    )


def _anything(reader: Reader) -> Grammar:
    """Also accepts the empty string, which a result reports as no input."""
    successors = np.full((2, len(reader.symbols)), INITIAL, np.int32)
    if reader.symbols == SYMBOLS:
        successors[:, [SYMBOLS.index(POINT), SYMBOLS.index(MINUS)]] = OUTSIDE
    successors[OUTSIDE] = OUTSIDE
    return Grammar(reader, successors, np.array([False, True]))


def _number(argument: str, words: tuple[str, ...]) -> Grammar:
    allowed = parse_range(argument)
    if reader_of(words).symbols != SYMBOLS:
        raise InputError('the grammar `number` needs a model that knows the word "point"')
    reader = amount_reader_of(words) if allowed.bounds else reader_of(words)
    return Grammar(reader, *allowed.automaton(), has_range=bool(allowed.bounds))


def _boolean(argument: str, words: tuple[str, ...]) -> Grammar:
    if not {"yes", "no"} <= set(words):
        raise InputError(
            'the grammar `boolean` needs a model that knows "yes" and "no". With a speaker '
            "profile of an earlier release, leave the profile out or enroll again"
        )
    if argument:
        raise InputError("the grammar `boolean` takes no parameters")
    reader = answer_reader_of(words)
    successors = np.zeros((INITIAL + 2, len(reader.symbols)), np.int32)
    successors[INITIAL, [reader.symbols.index("yes"), reader.symbols.index("no")]] = INITIAL + 1
    return Grammar(reader, successors, np.arange(len(successors)) > INITIAL, takes_answers=True)


def _list(argument: str, reader: Reader) -> Grammar:
    automaton = list_automaton(argument, reader.symbols)
    if automaton.successors.shape[1] > len(reader.symbols):
        return _anything(reader)._replace(ids=automaton)
    return Grammar(reader, *automaton)


def _pattern(argument: str, reader: Reader) -> Grammar:
    automaton = pattern_automaton(argument)
    if automaton.successors[:, len(SYMBOLS) :].any():
        if reader.symbols != SYMBOLS:
            raise InputError("the pattern takes letters, and the model cannot hear them")
        return _anything(reader)._replace(ids=automaton)
    successors = np.zeros((len(automaton.successors), len(reader.symbols)), np.int32)
    for digit, column in _digit_columns(reader).items():
        successors[:, column] = automaton.successors[:, digit]
    return Grammar(reader, successors, automaton.accepting)


def _luhn(argument: str, reader: Reader) -> Grammar:
    # Doubling is counted from the right, so carry both sums: 10 * (the sum if the latest digit is
    # the check digit) + (the sum if it is a doubled one).
    as_check, as_doubled = np.divmod(np.arange(100)[:, None], 10)
    digits = np.arange(10)
    doubled = 2 * digits % 10 + digits // 5
    checks = (as_doubled + digits) % 10 * 10 + (as_check + doubled) % 10
    return _counted(argument, reader, 2, checks, as_check[:, 0] == 0)


def _counted(
    argument: str, reader: Reader, least: int, checks: NDArray, passes: NDArray
) -> Grammar:
    """A length counter times an automaton over digits, `checks` [C, 10], that starts at 0."""
    columns = _digit_columns(reader)
    shortest, longest = _lengths(argument, least)
    top = longest or shortest  # With no upper bound, counting stops at the lower one.
    successors = np.zeros((INITIAL + (top + 1) * len(checks), len(reader.symbols)), np.int32)
    by_length = successors[INITIAL:].reshape(top + 1, len(checks), -1)
    for length in range(top if longest else top + 1):
        first = INITIAL + min(length + 1, top) * len(checks)
        for digit, column in columns.items():
            by_length[length, :, column] = first + checks[:, digit]
    accepting = np.append(False, np.outer(np.arange(top + 1) >= shortest, passes))
    return Grammar(reader, successors, accepting, (shortest, longest))


def _digit_columns(reader: Reader) -> dict[int, int]:
    columns = {int(s): column for column, s in enumerate(reader.symbols) if s in DIGITS}
    if not columns:
        raise InputError("the grammar needs digits, and the model has none")
    return columns


def _lengths(argument: str, least: int) -> tuple[int, int | None]:
    given = parameters_in(argument, ("length", "minlength", "maxlength"))
    values = {name: count_of(name, value, least) for name, value in given.items()}
    if "length" in values and len(values) > 1:
        raise InputError("the grammar gives length together with minlength or maxlength")
    shortest = values.get("length", values.get("minlength", least))
    longest = values.get("length", values.get("maxlength"))
    if longest is not None and shortest > longest:
        raise InputError(f"the grammar's minlength {shortest} is over its maxlength {longest}")
    return shortest, longest
