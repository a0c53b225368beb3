import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_server.network import grammar as module
from digitwire_server.network.grammar import INITIAL, parse_grammar
from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import DIGIT_WORDS, symbol_of

WORDS = (*DIGIT_WORDS, "oh", "star", "point")
NUMBERS = st.text("0123456789", max_size=20)


def accepts(text, spoken):
    grammar, state = parse_grammar(text, WORDS), INITIAL
    for word in spoken:
        state = grammar.successors[state, grammar.reader.symbols.index(symbol_of(word))]
    return grammar.accepting[state]


def passes_luhn(number):
    doubled = "".join(str(int(d) * (1 + i % 2)) for i, d in enumerate(reversed(number)))
    return sum(map(int, doubled)) % 10 == 0


@given(NUMBERS)
def test_lengths(number):
    assert accepts("digits", number) == (len(number) >= 1)
    assert accepts("digits?length=4", number) == (len(number) == 4)
    assert accepts("digits?minlength=3; maxlength=8", number) == (3 <= len(number) <= 8)
    assert accepts("digits?minlength=5", number) == (len(number) >= 5)
    assert accepts("digits?maxlength=2", number) == (1 <= len(number) <= 2)


@given(NUMBERS)
def test_luhn(start):
    for number in (start + check for check in "0123456789"):
        assert accepts("luhn", number) == (passes_luhn(number) and len(number) >= 2)
        assert accepts("luhn?length=5", number) == (passes_luhn(number) and len(number) == 5)


def test_luhn_on_a_published_example():
    assert accepts("luhn", "79927398713")
    assert not accepts("luhn", "79927398710")


@given(st.lists(st.text("012", min_size=1, max_size=4), min_size=1), st.text("012", max_size=4))
def test_list(entries, number):
    text = "list:" + ", ".join(entries)
    assert accepts(text, number) == (number in entries)
    assert all(accepts(text, entry) for entry in entries)


def test_oh_is_zero_and_other_words_are_not_digits():
    assert accepts("list:10", ["one", "oh"])
    assert accepts("list:star 69", ["star", "six", "nine"])
    assert accepts("list:1.5", ["one", "point", "five"])
    assert accepts("", ["star"])
    assert not accepts("digits", ["star"])


def test_the_longest_list():
    text = "list:" + ",".join(f"{7919 * n:032}" for n in range(10_000))
    assert accepts(text, f"{7919 * 9999:032}")
    assert not accepts(text, f"{7918:032}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("letters", "unknown grammar 'letters'"),
        ("?length=4", "unknown grammar"),
        ("digits:4", "question mark"),
        ("digits?size=4", "unknown grammar parameter 'size'"),
        ("digits?length=0", "from 1 to 32"),
        ("digits?length=33", "from 1 to 32"),
        ("digits?length=four", "whole number"),
        ("digits?length=4;length=5", "twice"),
        ("digits?length=4;maxlength=5", "together"),
        ("digits?minlength=5;maxlength=4", "is over"),
        ("list:", "string 1 .* 0 words"),
        ("list:12,1x", "string 2 .* 'x'"),
        pytest.param("list:" + "1," * 10_000 + "1", "10,001 strings", id="many"),
        pytest.param("list:" + "1" * 400_000, "longer than", id="long"),
    ],
)
def test_bad_grammars_name_their_fault(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_grammar(text, WORDS)


def test_the_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(module, "_CACHE_ENTRIES", 3)
    first = parse_grammar("list:555", WORDS)
    assert parse_grammar("list:555", WORDS) is first
    for number in range(3):
        parse_grammar(f"list:555{number}", WORDS)
    assert parse_grammar("list:555", WORDS) is not first
