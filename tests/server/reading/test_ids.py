import json
import string

import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.lexicon import LEXICON, TALK
from digitwire_server.reading import next_words, read_transcript
from digitwire_server.reading.typed import outcome_of
from digitwire_shared.vocabulary import DIGIT_WORDS

WORDS = (*LEXICON, TALK)
METER = "pattern:[A-Z][0-9]{3}"
ANY = "pattern:[A-Z0-9]+"


def readings(text, grammar):
    return read_transcript(text.split(), parse_grammar(grammar, WORDS))


@pytest.mark.parametrize(
    "said",
    [
        "b four seven two",
        "bravo four seventy two",
        "b as in bob four seven two",
        "b for bravo, four hundred and seventy two",
        "b like a boy four seven two",
        "d as in bravo four seven two",
        "be four seven two",
        "bravo for seven two",
        "capital b dash four seven two",
        "it's a b four seven two i think",
        "i said b, uh, four seven two thank you",
        "my i d is b four seven two",
        "meter i d b four seven two",
        "oh okay the letters are b four seven two",
        "B472",
    ],
)
def test_each_way_to_say_an_id(said):
    assert outcome_of(said, METER).digits == "B472"


@pytest.mark.parametrize(
    ("said", "grammar", "written"),
    [
        ("oh four oh two", METER, "O402"),
        ("o four o two", METER, "O402"),
        ("eight four a two", METER, "A482"),
        ("it's a four seven two", METER, "A472"),
        ("i one one one", METER, "I111"),
        ("a a hundred", METER, "A100"),
        ("zed double oh seven", METER, "Z007"),
        ("zee triple niner", METER, "Z999"),
        ("x ray one two three", METER, "X123"),
        ("double u one two three", METER, "W123"),
        ("double u one", "pattern:[A-Z]{2}[0-9]", "UU1"),
        ("double oh one", "pattern:[A-Z]{2}[0-9]", "OO1"),
        ("twenty eight", "pattern:[0-9]{2}[A-Z]", "20A"),
        ("twenty double one", ANY, "2011"),
        ("eight twenty", ANY, "820"),
        ("double b quadruple one", ANY, "BB1111"),
        ("n as in nine four", ANY, "N4"),
        ("eight hundred dash five", ANY, "8005"),
        ("one k two", ANY, "1K2"),
        ("eight one two", "list:A12,834", "A12"),
        ("november", "pattern:[A-Z]", "N"),
        ("it's a", "pattern:[A-Z]", "A"),
        ("four oh two", "pattern:4[0-9]2", "402"),
    ],
)
def test_the_grammar_settles_like_sounds(said, grammar, written):
    assert outcome_of(said, grammar).digits == written


@pytest.mark.parametrize(
    ("said", "reason"),
    [
        ("four seven two", "not-allowed"),
        ("the digits are four seven two", "not-allowed"),
        ("b four seven", "not-allowed"),
        ("zero four seven two", "not-allowed"),
        ("b four seven two, scratch that", "unreadable"),
        ("b, sorry, d four seven two", "unreadable"),
        ("not b four seven two", "unreadable"),
        ("b or d four seven two", "unreadable"),
        ("i need a moment", "no-number"),
        ("thank you", "no-number"),
    ],
)
def test_what_is_not_the_id_is_refused(said, reason):
    assert outcome_of(said, METER).reason == reason


def test_only_a_choice_that_the_grammar_leaves_open_has_a_rival():
    assert [r[:3] for r in readings("eight four oh two", METER)] == [("A402", 0, True)]
    assert [r[:3] for r in readings("b oh", ANY)] == [("B0", 0, True), ("BO", 0.5, True)]


def test_real_spellings_and_radio_names_are_read(corpus):
    for name in ("dev-other", "dev-letters"):
        for row in map(json.loads, (corpus / f"{name}.jsonl").read_text().splitlines()):
            words = row["text"].split()
            if name == "dev-letters" or max(map(len, words)) == 1:
                spelt = "".join(word[0] for word in words).upper()
                assert outcome_of(row["text"], "pattern:[A-Z]+").digits == spelt


def after(text, grammar=METER):
    return next_words(text.split(), parse_grammar(grammar, WORDS))


def test_next_words_follow_the_grammar():
    assert {"b", "bravo", "zed", "oh", "eight", "double"} <= after("it is").words
    assert not {"four", "twenty"} & after("").words
    assert {"four", "forty", "o", "as"} <= after("b").words and "c" not in after("b").words
    assert "u" in after("double").words and after("b as in").takes_any_word
    assert {"bravo", "charlie"} & after("", "list:B1,D2").words == {"bravo"}
    ends = [after(text).may_end for text in ("b four", "b four twenty", "b one two three thanks")]
    assert ends == [False, True, True]
    assert not after("b one two three").words and not after("four").words


@given(st.text(string.ascii_uppercase + string.digits, min_size=1, max_size=8))
def test_next_words_lead_through_any_id(written):
    grammar = f"list:{written},Q"
    said = [DIGIT_WORDS[int(c)] if c.isdigit() else c.lower() for c in written]
    for count, word in enumerate(said):
        assert word in after(" ".join(said[:count]), grammar).words
    assert after(" ".join(said), grammar).may_end
    assert outcome_of(" ".join(said), grammar).digits == written
