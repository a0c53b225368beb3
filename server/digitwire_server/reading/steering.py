"""Which words may go on an ID, so that a beam search can favour them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from digitwire_server.network.automata import ID_SYMBOLS, OUTSIDE, Automaton
from digitwire_server.network.grammar import Grammar
from digitwire_server.network.number_groups import State
from digitwire_server.reading.ids import runs_in, steps_of
from digitwire_server.reading.letters import EXPLAINERS, NAMES, SEPARATORS
from digitwire_server.reading.paths import ended, moves, paths_through
from digitwire_server.reading.words import COUNTS, REPEATS, normalised

_NUMBER_WORDS = COUNTS | {"hundred", "thousand", "point"}
# The words that write a symbol, beside the symbol's own names.
_ALSO_WRITTEN_BY = {"O": ("oh",), "A": ("eight",), "W": ("double",)}
_SAME_SOUNDS = {"zero": "o", "eight": "a", "nine": "niner"}


class NextWords(NamedTuple):
    words: frozenset[str]  # those that write a symbol which the grammar may take next
    may_end: bool  # whether the words so far are a whole string of the grammar
    takes_any_word: bool = False  # within "B as in ...", where the example is free


def next_words(words: Sequence[str], grammar: Grammar) -> NextWords:
    """Finds the words that may follow a transcript's start. Talk before the ID is skipped.

    It looks one symbol ahead, so a word such as "twelve" may still lead nowhere.
    """
    automaton = grammar.ids
    if automaton is None:
        raise ValueError("only a grammar with letters is steered")
    said = normalised(words)
    texts = [word.text for word in said]
    runs = runs_in(texts)
    if len(runs) > 1:
        return NextWords(frozenset(), False)
    run, rest = (runs[0], texts[runs[0][-1].end :]) if runs else ([], [])
    paths = paths_through(steps_of(run, said), automaton, False)
    closed = [path.grammar_state for path in ended(paths, automaton)]
    if rest and rest[0] in EXPLAINERS and rest[1:] in ([], ["in"]):
        return NextWords(frozenset(), False, any(state != OUTSIDE for state in closed))
    may_end = any(automaton.accepting[state] for state in closed)
    if not SEPARATORS.issuperset(rest):
        return NextWords(frozenset(), may_end)
    is_repeating = bool(texts) and texts[-1] in REPEATS
    found: set[str] = set()
    for path in paths:
        found |= _number_words(path.rule_state, _next_symbols(automaton, path.grammar_state))
    for state in [path.grammar_state for path in paths] if is_repeating else closed:
        found |= _letter_words(symbols := _next_symbols(automaton, state))
        found |= {"u"} if is_repeating and "W" in symbols else set()
    if run and not rest and texts[-1] in NAMES and any(state != OUTSIDE for state in closed):
        found.update(EXPLAINERS)
    return NextWords(frozenset(found), may_end and not rest)


def _next_symbols(automaton: Automaton, state: int) -> str:
    row = automaton.successors[state].tolist()
    return "".join([symbol for symbol, after in zip(ID_SYMBOLS, row, strict=True) if after])


@lru_cache(maxsize=1024)
def _letter_words(symbols: str) -> frozenset[str]:
    names = [name for name, letter in NAMES.items() if letter in symbols]
    others = [word for symbol in symbols for word in _ALSO_WRITTEN_BY.get(symbol, ())]
    return frozenset((*names, *others, *(("double", "triple") if names else ())))


@lru_cache(maxsize=1024)
def _number_words(state: State, symbols: str) -> frozenset[str]:
    """A word that writes nothing yet, such as "double" or "hundred", needs a digit to follow."""
    takes_a_digit = symbols[:1].isdigit()
    words = {
        word
        for word in (*_NUMBER_WORDS, "double", "triple", "and")
        for reading in moves(state, word, False)
        if (reading.writes[0] in symbols if reading.writes else takes_a_digit)
    }
    return frozenset((*words, *(_SAME_SOUNDS[word] for word in words & _SAME_SOUNDS.keys())))
