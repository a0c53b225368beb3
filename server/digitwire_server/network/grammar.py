"""Grammars: deterministic automata over the symbols that a model's reader writes.

The search pairs each state of the adapted loop with a grammar state, and moves the second along
the reader's symbols. That is the network of the grammar, adapted to D, but only the part within
the beam ever exists: a list of 10,000 strings would otherwise take millions of states.
"""

import re
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.network.reader import Reader, answer_reader_of, reader_of
from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import DIGIT_WORDS, MINUS, NUMBER_WORDS, POINT

MAX_LIST_ENTRIES = 10_000
MAX_LENGTH = 32  # words in a list entry, and the largest length parameter
MAX_GRAMMAR_BYTES = 340_000
OUTSIDE = 0  # the state of strings that the grammar can no longer accept
INITIAL = 1
_CACHE_BYTES = 64 << 20
_CACHE_ENTRIES = 256
_DIGITS = "0123456789"
_LEAST_DIGITS = {"digits": 1, "luhn": 2}
_MAX_ENTRIES_IN_WORDS = 500  # reading one holds the interpreter for as long as 1.5 ms
_WORD_OF_SYMBOL = dict(zip(_DIGITS + POINT, (*DIGIT_WORDS, "point"), strict=True))
_LIST_TOKEN = re.compile(r"[0-9.]|[^\s0-9.]+")


class Grammar(NamedTuple):
    reader: Reader
    successors: NDArray[np.int32]  # [states, symbols]
    accepting: NDArray[np.bool_]  # [states]
    lengths: tuple[int, int | None] = (0, None)  # the least and the most digits, if it counts them
    takes_answers: bool = False
    has_letters: bool = False  # if so, only the second pass can hear its strings


_Automaton = tuple[NDArray[np.int32], NDArray[np.bool_]]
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


def _cached_bytes() -> int:
    return sum(len(text) + grammar.successors.nbytes for (text, _), grammar in _cache.items())


def _build(text: str, words: tuple[str, ...]) -> Grammar:
    name = re.split("[?:]", text, maxsplit=1)[0]
    if name not in _BUILDERS or (text and not name):
        raise InputError(
            f"unknown grammar {text!r:.40}: use digits, digits?length=N, "
            "digits?minlength=N;maxlength=M, number, number?signed=true, luhn, boolean or "
            "list:STRING,STRING"
        )
    takes_answers, argument = name == "boolean", text[len(name) :]
    if takes_answers and not {"yes", "no"} <= set(words):
        raise InputError(
            'the grammar `boolean` needs a model that knows "yes" and "no". With a speaker '
            "profile of an earlier release, leave the profile out or enroll again"
        )
    reader = answer_reader_of(words) if takes_answers else reader_of(words)
    automaton = _BUILDERS[name](argument, {symbol: i for i, symbol in enumerate(reader.symbols)})
    lengths = _lengths(argument, _LEAST_DIGITS[name]) if name in _LEAST_DIGITS else (0, None)
    return Grammar(reader, *automaton, lengths, takes_answers)


def _anything(argument: str, symbols: dict[str, int]) -> _Automaton:
    """Also accepts the empty string, which a result reports as no input."""
    successors = np.full((2, len(symbols)), INITIAL, np.int32)
    if {POINT, MINUS} <= symbols.keys():
        successors[:, [symbols[POINT], symbols[MINUS]]] = OUTSIDE
    successors[OUTSIDE] = OUTSIDE
    return successors, np.array([False, True])


def _number(argument: str, symbols: dict[str, int]) -> _Automaton:
    """Perhaps a sign, then digits, and perhaps a point and more digits."""
    signed = _parameters(argument, ("signed",)).get("signed", "false").lower()
    if signed not in ("true", "false"):
        raise InputError(f"the grammar's signed must be true or false, not {signed!r:.40}")
    if not {POINT, MINUS} <= symbols.keys():
        raise InputError('the grammar `number` needs a model that knows the word "point"')
    at_sign, whole, at_point, fraction = range(INITIAL + 1, INITIAL + 5)
    successors = np.zeros((fraction + 1, len(symbols)), np.int32)
    successors[INITIAL:] = [[whole], [whole], [whole], [fraction], [fraction]]
    successors[:, [symbols[POINT], symbols[MINUS]]] = OUTSIDE
    successors[whole, symbols[POINT]] = at_point
    successors[INITIAL, symbols[MINUS]] = at_sign if signed == "true" else OUTSIDE
    return successors, np.isin(np.arange(len(successors)), (whole, fraction))


def _boolean(argument: str, symbols: dict[str, int]) -> _Automaton:
    if argument:
        raise InputError("the grammar `boolean` takes no parameters")
    successors = np.zeros((INITIAL + 2, len(symbols)), np.int32)
    successors[INITIAL, [symbols["yes"], symbols["no"]]] = INITIAL + 1
    return successors, np.arange(len(successors)) > INITIAL


def _digits(argument: str, symbols: dict[str, int]) -> _Automaton:
    return _counted(
        argument, symbols, _LEAST_DIGITS["digits"], np.zeros((1, 10), int), np.array([True])
    )


def _luhn(argument: str, symbols: dict[str, int]) -> _Automaton:
    # Doubling is counted from the right, so carry both sums: 10 * (the sum if the latest digit is
    # the check digit) + (the sum if it is a doubled one).
    as_check, as_doubled = np.divmod(np.arange(100)[:, None], 10)
    digits = np.arange(10)
    doubled = 2 * digits % 10 + digits // 5
    checks = (as_doubled + digits) % 10 * 10 + (as_check + doubled) % 10
    return _counted(argument, symbols, _LEAST_DIGITS["luhn"], checks, as_check[:, 0] == 0)


def _counted(
    argument: str, symbols: dict[str, int], least: int, checks: NDArray, passes: NDArray
) -> _Automaton:
    """A length counter times an automaton over digits, `checks` [C, 10], that starts at 0."""
    if not symbols.keys() & set(_DIGITS):
        raise InputError("the grammar needs digits, and the model has none")
    shortest, longest = _lengths(argument, least)
    top = longest or shortest  # with no upper bound, counting stops at the lower one
    successors = np.zeros((INITIAL + (top + 1) * len(checks), len(symbols)), np.int32)
    by_length = successors[INITIAL:].reshape(top + 1, len(checks), -1)
    for length in range(top if longest else top + 1):
        for digit in symbols.keys() & set(_DIGITS):
            first = INITIAL + min(length + 1, top) * len(checks)
            by_length[length, :, symbols[digit]] = first + checks[:, int(digit)]
    return successors, np.append(False, np.outer(np.arange(top + 1) >= shortest, passes))


def _parameters(argument: str, names: tuple[str, ...]) -> dict[str, str]:
    if argument[:1] not in ("", "?"):
        raise InputError("grammar parameters follow a question mark, as in digits?length=4")
    values: dict[str, str] = {}
    for parameter in filter(None, map(str.strip, argument[1:].split(";"))):
        name, _, value = (part.strip() for part in parameter.partition("="))
        if name not in names:
            raise InputError(f"unknown grammar parameter {name!r:.40}: use {' or '.join(names)}")
        if name in values:
            raise InputError(f"the grammar gives {name} twice")
        values[name] = value
    return values


def _lengths(argument: str, least: int) -> tuple[int, int | None]:
    values: dict[str, int] = {}
    for name, value in _parameters(argument, ("length", "minlength", "maxlength")).items():
        if not re.fullmatch("[0-9]{1,4}", value) or not least <= int(value) <= MAX_LENGTH:
            raise InputError(
                f"the grammar's {name} must be a whole number from {least} to {MAX_LENGTH}, "
                f"not {value!r:.40}"
            )
        values[name] = int(value)
    if "length" in values and len(values) > 1:
        raise InputError("the grammar gives length together with minlength or maxlength")
    shortest = values.get("length", values.get("minlength", least))
    longest = values.get("length", values.get("maxlength"))
    if longest is not None and shortest > longest:
        raise InputError(f"the grammar's minlength {shortest} is over its maxlength {longest}")
    return shortest, longest


def _list(argument: str, symbols: dict[str, int]) -> _Automaton:
    if not argument.startswith(":"):
        raise InputError("a list grammar is written list:1234,5678")
    entries = argument[1:].split(",")
    if len(entries) > MAX_LIST_ENTRIES:
        raise InputError(
            f"the grammar lists {len(entries):,} strings, and the limit is {MAX_LIST_ENTRIES:,}"
        )
    reads_numbers, num_symbols, in_words = POINT in symbols, len(symbols), 0
    if "point" in symbols:
        symbols = symbols | {POINT: symbols["point"]}
    if reads_numbers:  # a dash in a list is no sign
        symbols = {symbol: index for symbol, index in symbols.items() if symbol != MINUS}
    flat: list[int] = []
    for number, entry in enumerate(entries, 1):
        tokens = _LIST_TOKEN.findall(entry)
        if reads_numbers and len(tokens) <= MAX_LENGTH and not NUMBER_WORDS.isdisjoint(tokens):
            if (in_words := in_words + 1) > _MAX_ENTRIES_IN_WORDS:
                raise InputError(
                    f"the grammar lists over {_MAX_ENTRIES_IN_WORDS} strings in words: use numerals"
                )
            tokens = _as_numerals(tokens, number)
        if not 1 <= len(tokens) <= MAX_LENGTH:
            raise InputError(
                f"string {number} of the grammar has {len(tokens)} words, not 1 to {MAX_LENGTH}"
            )
        try:
            flat += map(symbols.__getitem__, tokens)
        except KeyError as error:
            raise InputError(
                f"string {number} of the grammar holds {error.args[0]!r:.40}, "
                "which is not a numeral or word of the model"
            ) from None
        flat.append(-1)
    return _prefix_tree(np.array(flat, np.int32), num_symbols)


def _as_numerals(tokens: list[str], number: int) -> list[str]:
    """So "twenty 1" is 21. Any other word stays, to be refused, not passed over as talk."""
    words = [_WORD_OF_SYMBOL.get(token, token) for token in tokens]
    if others := [word for word in words if word not in NUMBER_WORDS and word not in ("a", "and")]:
        return others
    if not (numerals := usual_reading(words)):
        raise InputError(f"string {number} of the grammar is not one whole number: use numerals")
    return list(numerals)


@njit(cache=True, nogil=True)
def _prefix_tree(flat: NDArray, num_symbols: int) -> _Automaton:
    """`flat` holds the strings' symbols, with -1 after each string."""
    successors = np.zeros((len(flat) + INITIAL, num_symbols), np.int32)
    accepting = np.zeros(len(successors), np.bool_)
    state, size = INITIAL, INITIAL + 1
    for symbol in flat:
        if symbol < 0:
            accepting[state] = True
            state = INITIAL
            continue
        if successors[state, symbol] == OUTSIDE:
            successors[state, symbol] = size
            size += 1
        state = successors[state, symbol]
    return successors[:size].copy(), accepting[:size].copy()


_BUILDERS: dict[str, Callable[[str, dict[str, int]], _Automaton]] = {
    "": _anything,
    "digits": _digits,
    "number": _number,
    "boolean": _boolean,
    "luhn": _luhn,
    "list": _list,
}
