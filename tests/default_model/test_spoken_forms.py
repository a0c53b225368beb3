"""The default model understands each way of saying a number. Synthetic speech, over gRPC."""

import shutil

import numpy as np
import pytest

from digitwire_client import Client, Options, Partial
from digitwire_training.common.synthetic import synthesise

pytestmark = pytest.mark.skipif(not shutil.which("flite"), reason="needs the flite synthesiser")

NUMBERS = {
    "twenty one fifteen": "2115",
    "nineteen sixty eight": "1968",
    "seven twenty five": "725",
    "forty oh seven": "4007",
    "double five": "55",
    "triple oh": "000",
    "nought": "0",
    "oh": "0",
    "zero zero zero": "000",
    "eight hundred and twenty three": "823",
    "a hundred": "100",
    "forty nine hundred": "4900",
    "twelve thousand and six": "12006",
    "one eight hundred, five five five, oh one double two": "18005550122",
    "four one five dash two two": "41522",
    "four one five and then two two": "41522",
    "six thirty": "630",
    "enter one oh four": "104",
    "yes, seven three nine": "739",
}
# Their short words are then too few frames to tell from other talk.
REFUSED_FROM_STEP = {"four one five and then two two": 6, "enter one oh four": 5}
NO_NUMBERS = (
    "twelve point five",
    "four five, sorry, four six",
    "four five, no wait, four six",
    "I'd like to speak to someone",
    "what's that for",
)


def said(text):
    samples = np.pad(synthesise(text, "rms"), 2000)
    return samples + np.random.default_rng(0).normal(0, 3e-4, len(samples)).astype("f4")


@pytest.fixture(scope="module")
def client(server_address):
    with Client(server_address) as client:
        yield client


def heard(client, samples, **options):
    return client.recognize(samples, rate=8000, options=Options(fixed_step=True, **options))


@pytest.mark.parametrize(("text", "digits"), NUMBERS.items())
def test_each_form_gives_its_numerals_at_every_d(client, text, digits):
    samples = said(text)
    for step in range(1, 7):
        may_refuse = step >= REFUSED_FROM_STEP.get(text, 7)
        assert heard(client, samples, step=step).digits in (digits, "" if may_refuse else digits)


@pytest.mark.parametrize("step", range(1, 6))
def test_talk_and_hesitations_are_left_out(client, step):
    samples = said("um, my number is four one five, um, two two, thanks")
    assert heard(client, samples, step=step).digits == "41522"


def test_a_short_hesitation_is_left_out(client):
    samples = said("um, my number is four one five, uh, two two, thanks")
    assert heard(client, samples).digits == "41522"


@pytest.mark.parametrize("text", NO_NUMBERS)
@pytest.mark.parametrize("step", range(1, 7))
def test_what_is_no_whole_number_is_refused_at_every_d(client, text, step, request):
    if (text, step) == ("what's that for", 6):
        request.applymarker(pytest.mark.xfail(reason="a fault of these weights"))
    assert heard(client, said(text), step=step).status == "no-match"


@pytest.mark.parametrize(
    ("text", "grammar", "digits"),
    [
        ("twelve point five", "number", "12.5"),
        ("twelve point five", "digits?length=3", ""),
        ("twenty one fifteen", "digits?length=4", "2115"),
        ("twenty one", "digits?length=3", ""),
        ("eight hundred five", "list:8005,4071", "8005"),
        ("forty two double eight", "list:4288,4280", "4288"),
        ("fifty nine", "luhn", "59"),
    ],
)
def test_grammars_apply_to_the_numerals(client, text, grammar, digits):
    assert heard(client, said(text), grammar=grammar).digits == digits


def test_the_words_are_the_numbers_own_and_the_other_reading_is_offered(client):
    result = heard(client, said("it is eight hundred five, thanks"))
    assert [word.word for word in result.words] == ["eight", "hundred", "five"]
    times = [time for word in result.words for time in (word.start, word.end)]
    assert times == sorted(times) and times[0] > 0.5 and times[-1] < result.end - 0.5
    result = heard(client, said("eight hundred five"))
    other = result.alternatives[0]
    assert (result.digits, other.digits) == ("805", "8005")
    assert 0.001 < other.confidence < 1 - result.confidence + 1e-3


def test_a_stream_gives_partials_and_one_result_for_each_utterance(client):
    pause = np.zeros(16000, "f4")
    texts = "nineteen sixty eight", "hold on a moment please", "it's double five three"
    samples = np.concatenate([part for text in texts for part in (said(text), pause)])
    events = list(client.stream(iter(np.array_split(samples, 80)), rate=8000, partials=True))
    results = [(e.status, e.digits) for e in events if not isinstance(e, Partial)]
    assert results == [("match", "1968"), ("no-match", ""), ("match", "553")]
    assert any(e.digits.startswith("19") for e in events if isinstance(e, Partial))
