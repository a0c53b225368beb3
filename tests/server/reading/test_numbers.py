"""A transcript gives the right number or a refusal, never another number."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.lexicon import LEXICON, TALK
from digitwire_server.reading import read_transcript
from digitwire_server.reading.typed import outcome_of

WORDS = (*LEXICON, TALK)
SIGNED = "number?signed=true"
# Each row is what is said, and after "=" what it gives.
READ = {
    "lead-in": """meter four seven one two = 4712 | gate nine = 9 | gate one = 1 | lot eight = 8
        | a table for one = 1 | set it to one please = 1 | wait for five minutes = 5 | it's oh = 0
        | no, it's four two = 42 | that's not right, it's four two = 42 | one dollar = 1
        | i'm not sure, maybe five = 5 | oh, it is four one five = 415 | oh = 0 | one = 1
        | my four digit pin is one two three four = 1234 | the last four are nine one one two = 9112
        | one moment, it's six one = 61 | one second, four seven two = 472 | this one is ten = 10
        | just a minute, four seven two = 472 | first, four seven two = 472 | it's a five = 5
        | q four five = 45 | c a r l o one five m a r k = 15 | may i have four = 4 | half a million
        = 500000 | make a call to six two = 62
        | rupees five hundred = 500 | the second one is forty = 40 | about twenty = 20""",
    "after": """four seven two and that's it = 472 | ten kilos = 10 | five times = 5
        | four seven two, got that = 472 | four seven two, over = 472 | five to go = 5
        | six one if i'm not mistaken = 61 | a thousand a month = 1000 | ten of them = 10
        | the twenty sixth = 26 | twenty third = 23 | five lakhs = 500000 | four seven, um = 47
        | two large coffees = 2 | six two, isn't it = 62 | ten dollars for this one = 10""",
    "digits": """four o seven = 407 | o eight hundred = 0800 | one niner fife = 195 | oh oh = 00
        | one tree one = 131 | twenty-one = 21 | four one five uh two two = 41522 | 4712.3 = 4712.3
        | area code four one five, number five five five = 415555 | twenty um one = 201
        | four one followed by double two = 4122 | four one five and two two = 41522
        | one one eight decimal tree = 118.3 | it's point five = 0.5 | -40 = -40 | 1,200 = 1200""",
    "hundred left out": """four thousand two fifty = 4250 | two thousand oh five = 2005
        | nine thousand one oh one = 9101 | six thousand three twelve = 6312 | thousand and one
        = 1001 | eleven thousand four forty four = 11444 | two fifty thousand = 250000
        | three hundred oh two = 302 | seven thousand oh sixty = 7060""",
    "clock": """four o'clock = 4 | four o clock = 4 | one o'clock = 1 | six thirty a m = 630
        | seven oh five p m = 705 | one p m = 1 | twelve noon = 12 | at nine in the morning = 9""",
    "money": """twenty two dollars and eight cents = 22.08 | six euros forty = 6.40
        | four pounds twenty = 4.20 | two pounds five p = 2.05 | one dollar ninety nine = 1.99
        | a hundred and five dollars and ten cents = 105.10 | three dollars oh five = 3.05""",
    "dialling": """plus four four two oh = 4420 | four seven hash = 47 | star six seven = 67
        | quadruple five = 5555 | twenty quadruple one = 201111 | nine quintuple oh = 900000
        | one two three pound sign = 123""",
    "said twice": """four seven one, i repeat, four seven one = 471
        | fifteen, that's one five = 15""",
}
UNREADABLE = {
    "two numbers": """five to ten | three or four | six feet two | one to ten | one in five
        | one or two | ten and twenty | between one hundred and two | nine out of ten | one by four
        | five by five | seven plus five | ten minus five | twelve comma five | four b seven
        | one minute thirty | seven pounds twelve | three slash four | one point two point three
        | five five extension two | nine eight four times zero | five, repeat five | two nil""",
    "vague": """several thousand | a couple hundred | a couple of hundred and five | a few dozen ten
        | a zillion thousand | some hundred | twenty something | thirty odd | fifty or so
        | forty ish
        | twenty fiveish | a hundred plus | ten and a bit | five dollars and change | over a hundred
        | more than ten | at least five | nearly forty | hundreds | tens of thousands | the nineties
        | four seven something | a million two""",
    "changed": """fifty k | five grand | ten mil | two dozen | five squared | zero twice
        | twice five
        | five, three zeros | three zero's | five and a half | two and a quarter | three quarters
        | half of ten | a third of ninety | a tenth | two thirds | a million and a half
        | a quarter of a million | three quarter million | five below | five degrees below zero
        | minus about five | ten percent of that | a thirty second timer | double twenty
        | fifty thou | five, three times | plus or minus five | noon thirty
        | something something five | set point five
        | quadruple twenty | one half | one and a half | two and a third""",
    "began with a": """a dollar fifty | a buck twenty | dollar fifty | a pound twenty | a foot two
        | an hour and ten minutes | a metre eighty | a grand two hundred | a week and three days""",
    "date or time": """june nine nineteen eighty | may twenty first | the twelfth of june
        | nine june | half past six | half six | quarter to nine | twenty past | ten to midnight
        | five minutes to noon | ten after three | march the tenth""",
    "taken back": """four one five, scratch that | four two, cancel | eight three, never mind
        | six one, no | six one, oh wait | nine, that's wrong | nine nine, bin that | ten, oops
        | four five, sorry, four six | fifty, actually sixty | two two, let me start again
        | four seven, hang on | four seven two, one moment | forty one second | five, i misread it
        | ten kilos, no that's the old one | six six, i take that back | seven, don't use that
        | six two, that isn't it | six two, take it off | six two, get rid of that
        | ten, i messed up
        | six two, throw that away | six two, drop the last digit | nine kilos, just kidding
        | four one, uh, four one five | twenty, um, twenty five""",
    "denied": """not fifteen | it isn't five | i don't think it's five | i didn't say ten
        | anything but six | fifteen, not fifty | it can't be nine""",
    "unsure word": """for seven one two | four seven one to | four seven a | a four seven two
        | four seven and | four five double | twelve point | this one four seven | two tree
        | oh um four five | oh a hundred""",
}
TALK_ALONE = """one moment please | just one second | no one is here | which one | this one
    | the red one | one of them | i want one | that's a good one | one more time | as one does
    | one day i will | someone | oh dear | oh no | uh oh what now | oh i see | oh okay | oh thanks
    | what's that for | i'd like to speak to someone | me too | wait a second | first of all
    | double check it | the point is moot | half of it | one thing | we won
    | thanks a million | and then | o"""


def rows(table):
    return [" ".join(row.split()) for row in table.split("|")]


def readings(text, grammar="", pauses=()):
    return read_transcript(text.split(), parse_grammar(grammar, WORDS), pauses)


@pytest.mark.parametrize("kind", READ)
def test_it_is_read(kind):
    expected = dict(row.split(" = ") for row in rows(READ[kind]))
    assert {said: outcome_of(said, SIGNED).digits for said in expected} == expected


@pytest.mark.parametrize("kind", UNREADABLE)
def test_it_is_unreadable(kind):
    outcomes = {said: outcome_of(said, SIGNED) for said in rows(UNREADABLE[kind])}
    assert {said: o.heard for said, o in outcomes.items() if o.reason != "unreadable"} == {}


def test_talk_gives_no_number():
    outcomes = {said: outcome_of(said, SIGNED) for said in rows(TALK_ALONE)}
    assert {said: o.heard for said, o in outcomes.items() if o.reason != "no-number"} == {}


def test_the_other_reading_comes_second_with_its_cost():
    first, second = readings("eight hundred five", "digits?length=4")
    assert (first.text, first.cost, first.accepted) == ("805", 0, False)
    assert (second.text, second.cost, second.accepted) == ("8005", 3.5, True)


def test_a_pause_parts_tens_from_a_digit():
    assert [r.text for r in readings("twenty one")] == ["21"]
    assert [r.text for r in readings("twenty one", pauses=(0, 1))] == ["201", "21"]


def test_a_number_is_never_bent_to_fit_a_range():
    assert [r[:3] for r in readings("eight hundred five", "number?min=1000")] == [("805", 0, False)]
    assert outcome_of("twenty, one", "number?max=100").digits == "21"


def test_the_spoken_words_are_the_numbers_own():
    assert readings("well a hundred and six uh dash two thanks")[0].spoken == (1, 2, 3, 4, 7)


def test_the_first_passes_words_are_read():
    assert readings(f"{TALK} twenty six -th")[0].text == "26"


@given(
    st.lists(st.sampled_from([*LEXICON, "o", "b", "as", "in", "tree", "quad", "dollars", "", "-"])),
    st.sampled_from(["", SIGNED, "number?max=99", "boolean", "pattern:[A-Z]+[0-9]*"]),
)
def test_any_words_give_distinct_readings_in_order(words, grammar):
    found = read_transcript(words, parse_grammar(grammar, WORDS))
    assert [r.cost for r in found] == sorted(r.cost for r in found) and found[0].cost == 0
    assert len({r.text for r in found}) == len(found)
    assert all(set(r.spoken) <= set(range(len(words))) for r in found)
    assert not any(r.accepted and (r.is_broken or not r.text) for r in found)


@pytest.mark.parametrize("grammar", ["", "pattern:.+"])
@pytest.mark.parametrize("said", ["eight hundred eight ", "oh ", "a million twenty "])
def test_doubts_do_not_multiply(said, grammar):
    assert len(readings(said * 100, grammar)) <= 24


def test_every_shared_wording(corpus):
    lines = (corpus.parent / "cases" / "wordings.jsonl").read_text().splitlines()
    wrong = {}
    for row in map(json.loads, lines):
        for text in (row["text"], row["text"].replace(",", "").replace("ay em", "a m")):
            digits = outcome_of(text, row["grammar"]).digits
            if digits not in row["allowed"] and (digits or row["must_read"]):
                wrong[text] = digits
    assert len(lines) > 90 and wrong == {}


@pytest.mark.parametrize(
    "name", ["callers", "strangers", "tens", "spoken", "phrases", "prompts", "talk", "letters"]
)
def test_every_transcript_of_the_corpus(corpus, name):
    said = map(json.loads, (corpus / f"dev-{name}.jsonl").read_text().splitlines())
    expected = {row["text"]: row.get("digits", "") for row in said}
    assert {text: outcome_of(text, "number").digits for text in expected} == expected
