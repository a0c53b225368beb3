"""The grammar `list:`, a prefix tree of its strings."""

import re

import numpy as np
from numba import njit
from numpy.typing import NDArray

from digitwire_server.network.automata import ID_SYMBOLS, INITIAL, MAX_LENGTH, OUTSIDE, Automaton
from digitwire_server.network.spoken_numbers import SYMBOLS, usual_reading
from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import DIGIT_WORDS, MINUS, NUMBER_WORDS, POINT

MAX_LIST_ENTRIES = 10_000
_MAX_ENTRIES_IN_WORDS = 500  # Reading one holds the interpreter for as long as 1.5 ms.
_WORD_OF_SYMBOL = dict(zip("0123456789" + POINT, (*DIGIT_WORDS, "point"), strict=True))
_TOKEN = re.compile(r"[0-9.]|[^\s0-9.]+")
# Small letters with no digit beside them are likelier a word than an ID.
_WORD = re.compile(r"(?<!\S)[A-Za-z][a-z]{2,}(?!\S)|^\s*[A-Za-z][a-z]\s*$")
_ID = re.compile(r"[0-9A-Za-z.\s]*")


def list_automaton(argument: str, symbols: tuple[str, ...]) -> Automaton:
    """Over a reader's `symbols`. For the number reader's, it is over ID_SYMBOLS, which go on
    from them, if a string has a letter."""
    if not argument.startswith(":"):
        raise InputError("a list grammar is written list:1234,5678")
    entries = argument[1:].split(",")
    if len(entries) > MAX_LIST_ENTRIES:
        raise InputError(
            f"the grammar lists {len(entries):,} strings, and the limit is {MAX_LIST_ENTRIES:,}"
        )
    if symbols == SYMBOLS:
        strings = _numbers_and_ids(entries)
        # A dash in a list is no sign.
        columns = {symbol: index for index, symbol in enumerate(ID_SYMBOLS) if symbol != MINUS}
    else:
        strings = list(map(_TOKEN.findall, entries))
        columns = {symbol: index for index, symbol in enumerate(symbols)}
        if "point" in columns:
            columns[POINT] = columns["point"]
    flat: list[int] = []
    for number, tokens in enumerate(strings, 1):
        if not 1 <= len(tokens) <= MAX_LENGTH:
            raise InputError(
                f"string {number} of the grammar has {len(tokens)} words, not 1 to {MAX_LENGTH}"
            )
        try:
            flat += map(columns.__getitem__, tokens)
        except KeyError as error:
            advice = ". Write an ID's letters in capitals, and give a word as a command"
            raise InputError(
                f"string {number} of the grammar holds {error.args[0]!r:.40}, which is not a "
                f"numeral or word of the model{advice * (symbols == SYMBOLS)}"
            ) from None
        flat.append(-1)
    width = len(ID_SYMBOLS if max(flat) >= len(symbols) else symbols)
    return Automaton(*_prefix_tree(np.array(flat, np.int32), width))


def _numbers_and_ids(entries: list[str]) -> list[list[str]]:
    """Each entry's symbols. What cannot be one is left in, to be refused by name."""
    strings, in_words = [], 0
    for number, entry in enumerate(entries, 1):
        tokens = _TOKEN.findall(entry)
        if len(tokens) <= MAX_LENGTH and not NUMBER_WORDS.isdisjoint(tokens):
            if (in_words := in_words + 1) > _MAX_ENTRIES_IN_WORDS:
                raise InputError(
                    f"the grammar lists over {_MAX_ENTRIES_IN_WORDS} strings in words: use numerals"
                )
            tokens = _as_numerals(tokens, number)
        elif not _ID.fullmatch(entry):
            tokens = [token for token in tokens if not _ID.fullmatch(token)]
        elif not _WORD.search(entry):
            tokens = list("".join(tokens).upper())
        strings.append(tokens)
    return strings


def _as_numerals(tokens: list[str], number: int) -> list[str]:
    """So "twenty 1" is 21. Any other word is refused, and not passed over as talk."""
    words = [_WORD_OF_SYMBOL.get(token, token) for token in tokens]
    for word in words:
        if word not in NUMBER_WORDS and word not in ("a", "and"):
            raise InputError(
                f"string {number} of the grammar holds {word!r:.40} among number words: "
                "use numerals and capitals"
            )
    if not (numerals := usual_reading(words)):
        raise InputError(f"string {number} of the grammar is not one whole number: use numerals")
    return list(numerals)


@njit(cache=True, nogil=True)
def _prefix_tree(flat: NDArray, num_symbols: int) -> tuple[NDArray, NDArray]:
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
