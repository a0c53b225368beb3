import re
from decimal import Decimal
from itertools import product

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from digitwire_server.network.automata import ID_SYMBOLS, INITIAL, OUTSIDE
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.lexicon import TALK
from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import DIGIT_WORDS

WORDS = (*DIGIT_WORDS, TALK)
SHORT_IDS = ["".join(way) for size in range(1, 5) for way in product("AB1", repeat=size)]
PATTERNS = st.recursive(
    st.sampled_from(["A", "B", "1", ".", "[A-Z]", "[^A]", r"\d", r"[\dB]", r"\D"]),
    lambda inner: (
        st.builds("{}{}".format, inner, inner)
        | st.builds("({}|{})".format, inner, inner | st.just(""))
        | st.builds(
            "({}){}".format, inner, st.sampled_from(["?", "*", "+", "{2}", "{1,2}", "{2,}"])
        )
    ),
    max_leaves=5,
)
NUMBERS = st.builds(
    "{}{}{}".format,
    st.sampled_from(["", "-"]),
    st.text("019", min_size=1, max_size=3),
    st.just("") | st.text("019", min_size=1, max_size=2).map(".{}".format),
)


def state_after(text, written):
    grammar, state = parse_grammar(text, WORDS), INITIAL
    automaton = grammar.ids or grammar
    for symbol in written:
        if (column := ID_SYMBOLS.index(symbol)) >= automaton.successors.shape[1]:
            return OUTSIDE
        state = automaton.successors[state, column]
    return state


def accepts(text, written):
    grammar = parse_grammar(text, WORDS)
    return (grammar.ids or grammar).accepting[state_after(text, written)]


@given(PATTERNS)
def test_a_pattern_takes_what_python_matches(pattern):
    taken = [written for written in SHORT_IDS if accepts(f"pattern:{pattern}", written)]
    assert taken == [written for written in SHORT_IDS if re.fullmatch(pattern, written)]


@pytest.mark.parametrize("pattern", ["[a-z][0-9]{3}", r"^[A-Z]\d{3}$", r"^A1$|^(?:B\d\d\d)$"])
def test_small_letters_and_outer_anchors_change_nothing(pattern):
    assert accepts(f"pattern:{pattern}", "B472")
    assert not accepts(f"pattern:{pattern}", "B47")


@given(NUMBERS, NUMBERS, st.lists(NUMBERS, min_size=20, max_size=20))
def test_a_range_takes_the_numbers_within_it(low, high, numbers):
    low, high = sorted((low, high), key=Decimal)
    for number in (low, high, *numbers):
        value = Decimal(number)
        is_within = Decimal(low) <= value <= Decimal(high)
        assert accepts(f"number?min={low};max={high};signed=true", number) == is_within
        assert accepts(f"number?min={low};signed=true", number) == (value >= Decimal(low))


@given(NUMBERS, st.integers(0, 2))
def test_decimals_are_counted(number, count):
    assume("-" not in number)
    decimals = len(number.partition(".")[2])
    assert accepts(f"number?decimals={count}", number) == (decimals == count)
    assert accepts(f"number?maxdecimals={count};max=1000", number) == (decimals <= count)


def test_a_range_below_zero_takes_a_sign():
    assert accepts("number?min=-40;max=50", "-40")
    assert not accepts("number?max=50", "-40")


def test_a_hopeless_string_leaves_the_grammar_at_once():
    assert state_after("number?min=100;max=250", "24") != OUTSIDE
    assert state_after("number?min=100;max=250", "26") == OUTSIDE


def test_a_list_takes_ids():
    grammar = "list:B472, ab 12,c7,TEN,4071"
    assert all(accepts(grammar, written) for written in ("B472", "AB12", "C7", "TEN", "4071"))
    assert not accepts(grammar, "B47")


@pytest.mark.parametrize(
    ("text", "has_letters"),
    [("pattern:[0-9]{4}", False), ("pattern:1A?", True), ("list:12", False), ("list:1,A", True)],
)
def test_a_grammar_knows_whether_it_takes_letters(text, has_letters):
    assert parse_grammar(text, WORDS).has_letters == has_letters


def test_a_model_of_digits_alone_takes_only_patterns_of_digits():
    assert parse_grammar("pattern:1[0-9]", DIGIT_WORDS).successors.shape[1] == 10
    with pytest.raises(InputError, match="cannot hear"):
        parse_grammar("pattern:A[0-9]", DIGIT_WORDS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pattern:", "is written pattern:"),
        ("pattern:[A-Z", "unterminated character set at position 0"),
        ("pattern:A{3,2}", "malformed: min repeat"),
        ("pattern:A{99999999999}", "malformed"),
        ("pattern:A-1", "holds '-'"),
        ("pattern:É", "holds 'É'"),
        (r"pattern:(A)\1", "back-reference"),
        ("pattern:(?=A)B", "look-around"),
        ("pattern:A^B", "inner anchor"),
        (r"pattern:[^\w]", "nothing at all"),
        ("pattern:A{33}", "count of 33"),
        ("pattern:((((){32}){32}){32}){32}", "too large"),
        ("pattern:.*A.{30}", "over 2,000 states"),
        pytest.param("pattern:" + "A" * 1001, "longer than 1,000", id="long"),
        pytest.param("pattern:" + "(" * 499 + "A" + ")" * 499, "too deeply", id="deep"),
        ("number?min=5;max=4", "min 5 is over its max 4"),
        ("number?min=1e3", "such as 1000"),
        ("number?max=", "such as 1000"),
        ("number?max=1,000", "such as 1000"),
        ("number?min=-5;signed=false", "below zero"),
        ("number?decimals=-1", "from 0 to 32"),
        ("number?decimals=1;maxdecimals=2", "together"),
        ("number?min=0.1;max=0.9;decimals=0", "nothing at all"),
        ("list:12,cancel", "string 2 .* 'cancel'.* as a command"),
        ("list:B-472", "string 1 .* 'B-'"),
    ],
)
def test_a_bad_grammar_names_its_fault(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_grammar(text, WORDS)
