"""The number reader, alone and inside the search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_server.network.adapted import adapted_network
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.lexicon import LEXICON, TALK, has_parts, words_in
from digitwire_server.network.methods import ConnectThenAdapt
from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_server.network.topology import Topology
from digitwire_server.search.reference import reference_search
from digitwire_server.search.search import Search, SearchSettings
from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import DIGIT_WORDS, TEEN_WORDS, TENS_WORDS

WORDS = (*LEXICON, TALK)
PLAIN = [i for i, word in enumerate(LEXICON) if not has_parts(word)]  # talk fits these too
TOPOLOGY = Topology.untrained(WORDS, 12)
NETWORK = adapted_network(TOPOLOGY, ConnectThenAdapt, (1.0,) * 6, (0.0,) * 6)
SAID = {
    "twenty one fifteen": "2115",
    "nineteen sixty eight": "1968",
    "seven twenty five": "725",
    "forty oh seven": "4007",
    "double five": "55",
    "triple oh": "000",
    "nought": "0",
    "oh": "0",
    "oh twenty": "020",
    "eight hundred and twenty three": "823",
    "eight hundred five": "805",
    "a hundred": "100",
    "a thousand and one": "1001",
    "forty nine hundred": "4900",
    "twenty hundred": "2000",
    "twelve thousand and six": "12006",
    "two million and five": "2000005",
    "four thousand two fifty": "4250",
    "nine thousand three seventeen": "9317",
    "sixty thousand eight oh one": "60801",
    "two thousand oh five": "2005",
    "four thousand oh fifty": "4050",
    "eight hundred oh five five one two one two": "8000551212",
    "five thousand two one three four": "50002134",
    "a million two fifty five thousand": "1255000",
    "one eight hundred five five five oh one double two": "18005550122",
    "um my number is four one five uh two two thanks": "41522",
    "four one five dash two two": "41522",
    "four one five and then two two": "41522",
    "one hundred and then two two": "10022",
    "twenty um one": "201",
    "oh it is four one five": "415",
    "twelve point five": "12.5",
    "one hundred point oh five": "100.05",
    "four five sorry four six": "",
    "four five no four six": "",
    "four five sorry": "",
    "four five double": "",
    "twelve point": "",
    "minus five": "-5",
    "negative two point five": "-2.5",
    "five below zero": "",
    "twelve dot five": "12.5",
    "twelve decimal five": "12.5",
    "two point five million": "2500000",
    "two and a half thousand": "2500",
    "five and a half": "",
    "two billion": "2000000000",
    "half a million": "500000",
    "twenty five lakh": "2500000",
    "two dozen": "",
    "five three zeros": "",
    "twenty third": "23",
    "the twenty sixth": "26",
    "three fifths": "",
    "one fourth": "",
    "half past six": "",
    "fifteen not fifty": "",
    "not fifteen": "",
    "hello six hundred thirteen": "613",
    "twenty six euros": "26",
    "eleven o'clock": "11",
    "seventy kilos": "70",
    "just some words": "",
    "what is that four": "",
    "it is four two": "42",
    "it is five": "5",
}


def in_words(number, with_and):
    scales = {10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
    for size, name in scales.items():
        if number >= size:
            rest = number % size
            link = ["and"] * (with_and and 0 < rest < 100)
            return [*in_words(number // size, with_and), name, *link, *in_words(rest, with_and)]
    if number >= 20:
        return [TENS_WORDS[number // 10 - 2], *in_words(number % 10, with_and)]
    return [(*DIGIT_WORDS, *TEEN_WORDS)[number]] if number else []


def searched(said, grammar="", step=2, **settings):
    """A search, and what it returned for scores that favour the words. A comma is 0.6 s."""
    path = []
    for word in (known for written in said.split() for known in words_in(written)):
        index = WORDS.index(word if word in WORDS else TALK)
        states = np.repeat(np.arange(12) + 12 * index, 2).tolist()
        path += [TOPOLOGY.first_silence + 1] * 60 if word == "," else states
    scores = np.full((len(path), TOPOLOGY.num_outputs), -8.0 * step, np.float32)
    is_plain = np.isin(np.array(path) // 12, PLAIN)
    scores[is_plain, 12 * WORDS.index(TALK) : TOPOLOGY.first_silence] = -step
    scores[np.arange(len(path)), path] = 0
    scores[:, TOPOLOGY.first_silence :] = scores[:, [TOPOLOGY.first_silence + 1]]
    rules = parse_grammar(grammar, WORDS)
    search = Search(TOPOLOGY, NETWORK, rules, SearchSettings(40, 40, **settings))
    return search, search.advance(np.arange(0, len(path), step), scores[::step].copy())


def best(said, grammar="", step=2):
    return searched(said, grammar, step)[0].hypotheses(1)[0]


@pytest.mark.parametrize(("said", "written"), SAID.items())
def test_each_form_has_its_numerals_in_the_search_at_every_d(said, written):
    assert usual_reading(said.split()) == written
    assert {best(said, "number?signed=true", step).text for step in range(1, 7)} == {written}


def test_oh_needs_more_evidence_as_a_whole_number_than_as_its_start():
    def doubt(rest):
        return best(f"zero {rest}").score - best(f"oh {rest}").score

    assert doubt("") == pytest.approx(doubt("five") + 3, abs=0.1)


@given(st.integers(1, 10**12 - 1), st.integers(0, 8), st.booleans())
def test_every_amount_is_read_back(number, zeros, with_and):
    number = number // 10**zeros * 10**zeros or number
    assert usual_reading(in_words(number, with_and)) == str(number)


@pytest.mark.parametrize(
    ("said", "grammar", "written"),
    [
        ("twenty one fifteen", "digits?length=4", "2115"),
        ("twenty , one", "digits?length=3", "201"),
        ("twenty , one", "digits?length=2", "21"),
        ("eight hundred five", "digits?length=4", "8005"),
        ("eight hundred five", "list:8005,8006", "8005"),
        ("twelve point five", "list:12.5,125", "12.5"),
        ("fifty , two double one", "luhn", "50211"),
        ("two one", "list:twenty 1,4", "21"),
        ("one oh five", "list:a hundred and 5", "105"),
        ("one two point five", "list:twelve point 5", "12.5"),
    ],
)
def test_a_grammar_chooses_among_the_readings(said, grammar, written):
    hypotheses = searched(said, grammar)[0].hypotheses(2)
    chosen = next(hypothesis for hypothesis in hypotheses if hypothesis.accepted)
    assert chosen.text == written
    assert hypotheses[0].score - chosen.score < 4


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ("1,room twenty 1", "string 2 .* 'room'"),
        ("4 double", "not one whole number"),
        pytest.param("ten," * 501 + "1", "over 500", id="many"),
    ],
)
def test_a_list_in_words_holds_only_whole_numbers(entries, cause):
    with pytest.raises(InputError, match=cause):
        parse_grammar(f"list:{entries}", WORDS)


@pytest.mark.parametrize("grammar", ["", "digits", "digits?length=3", "list:125"])
def test_a_point_is_only_allowed_on_request(grammar):
    hypothesis = best("twelve point five", grammar)
    assert (hypothesis.text, hypothesis.accepted) == ("12.5", False)


@pytest.mark.parametrize(
    ("said", "texts"),
    [("twenty , one", ["201", "21"]), ("eight hundred five", ["805", "8005"])],
)
def test_where_a_speaker_could_mean_either_the_other_reading_comes_second(said, texts):
    first, second = searched(said)[0].hypotheses(2)
    assert [first.text, second.text] == texts
    assert first.score - second.score == pytest.approx(3.5, abs=0.01)


@pytest.mark.parametrize(
    ("said", "written"),
    [
        ("ten thousand , eight hundred", "10800"),
        ("eight hundred , five", "805"),
        ("two thousand , four hundred , and six", "2406"),
        ("three million , twenty thousand , nineteen", "3020019"),
        ("one eight hundred , five five five", "1800555"),
        ("eight hundred , five five five , one two one two", "8005551212"),
    ],
)
def test_a_breath_does_not_split_an_amount_but_a_phone_number_keeps_its_zeros(said, written):
    assert best(said).text == written


@pytest.mark.parametrize(
    ("said", "length"),
    [("one thirty one", 4), ("twenty one", 3), ("ten thirty one fifty eight", 4)],
)
def test_a_grammar_neither_invents_a_zero_nor_drops_a_word(said, length):
    top, *others = searched(said, f"digits?length={length}")[0].hypotheses(4)
    assert not top.accepted
    assert all(top.score - other.score > 10 for other in others if other.accepted)


def test_a_range_does_not_split_an_amount_to_fit():
    top, *others = searched("eight hundred five", "number?min=1000")[0].hypotheses(4)
    assert (top.text, top.accepted) == ("805", False)
    assert all(top.score - other.score > 10 for other in others if other.accepted)


def test_the_first_pass_follows_a_pattern_of_digits_and_takes_any_digits_for_one_of_letters():
    assert [best(said, "pattern:4[0-9]").accepted for said in ("four two", "five two")] == [1, 0]
    assert searched("bravo four two", "pattern:[A-Z][0-9]{2}")[0].best_text() == "42"


@pytest.mark.parametrize("grammar", ["", "digits", "number", "number?signed=false", "list:5"])
def test_a_sign_is_only_allowed_on_request(grammar):
    hypothesis = best("minus five", grammar)
    assert (hypothesis.text, hypothesis.accepted) == ("-5", False)


@pytest.mark.parametrize(
    ("answer", "ways"),
    [
        ("yes", ["yes", "yeah", "yep", "correct", "that's right", "um yes please"]),
        ("no", ["no", "nope", "that's wrong", "not right", "no that's not right"]),
        ("", ["four five", "i don't know", "not sure", "yes no", "other words"]),
        ("", ["hardly correct", "doubt that's right", "okay cancel", "yes , except", "yes wait"]),
        ("", ["is that's right", "okay sorry"]),
    ],
)
def test_an_answer_is_yes_or_no_or_nothing(answer, ways):
    assert {said: best(said, "boolean").text for said in ways} == dict.fromkeys(ways, answer)


def test_words_are_the_numbers_own_with_their_times():
    hypothesis = best("well a hundred and six uh two thanks")
    spoken = [(WORDS[word], start) for word, start, _, _ in hypothesis.words]
    assert spoken == [("a", 24), ("hundred", 48), ("and", 72), ("six", 96), ("two", 144)]
    assert hypothesis.talk_frames > 0 == best(", two ,").talk_frames


def test_a_partial_closes_the_group_so_far():
    texts = [searched(said)[0].best_text() for said in ("forty", "forty nine hundred", "hello")]
    assert texts == ["40", "4900", ""]


@pytest.mark.parametrize(
    ("said", "grammar", "pause"),
    [
        ("four one", "", 100),
        ("hello", "", 100),
        ("four one", "digits?length=2", 100),
        ("four one five", "digits?length=2", 100),
        ("forty", "digits?length=2", 100),
        ("four one", "digits?length=3", 300),
        ("four double", "", 300),
        ("twelve point", "number", 300),
        ("four um", "", 300),
    ],
)
def test_an_incomplete_number_is_given_longer(said, grammar, pause):
    limits = {"endpoint_frames": 100, "incomplete_frames": 300, "max_speech_frames": 6000}
    _, taken = searched(said + " ," * 6, grammar, **limits)
    assert 2 * (taken - 1) == 24 * len(said.split()) + pause


@given(st.integers(0, 10_000), st.sampled_from(["", "digits?length=3", "list:21,201,100"]))
def test_equals_the_reference_search(seed, grammar):
    words = ("one", "twenty", "hundred", TALK)
    topology = Topology.untrained(words, 6)
    network = adapted_network(topology, ConnectThenAdapt, (1.0,) * 6, (0.0,) * 6)
    times = np.arange(7) * 3  # too short for a pause to count
    scores = np.random.default_rng(seed).normal(0, 6, (len(times), topology.num_outputs))
    rules = parse_grammar(grammar, words)
    search = Search(topology, network, rules, SearchSettings(1e4, 1e4, max_rivals=1))
    search.advance(times, scores.astype(np.float32))
    expected = reference_search(network, rules, times, scores)
    found = [hypothesis.text for hypothesis in search.hypotheses(1) if hypothesis.accepted]
    assert found == ["".join(map(str, string)) for string in expected][:1]
