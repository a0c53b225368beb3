"""Each kind of wording, in several synthetic voices, gives the right number or a refusal."""

import json
import shutil

import numpy as np
import pytest

from digitwire_server.model import load_model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.recognition.session import Options
from digitwire_training.common.synthetic import synthesise
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.sets import Recording, TestSet

pytestmark = pytest.mark.skipif(not shutil.which("flite"), reason="needs the flite synthesiser")
VOICES = ("rms", "slt", "awb")
MOST_WRONG, LEAST_READ = 0.03, 0.9
METER = "pattern:[A-Z][0-9]{3}"
# Each has its text, its grammar, the right answers, and whether a refusal is a fault.
OWN_ROWS = [
    ("locker five three eight", "digits", ["538"], True),
    ("bay seven", "digits", ["7"], True),
    ("six thousand three forty", "number", ["6340"], True),
    ("two thousand oh five", "number", ["2005"], True),
    ("three o'clock", "digits", ["3"], True),
    ("seven fifteen pee em", "digits", ["715"], True),
    ("plus three three six one two", "digits", ["33612"], True),
    ("nine dollars and sixty cents", "number", ["9.60"], False),
    ("six to twelve", "number", [], False),
    ("eight or nine", "number", [], False),
    ("a few hundred", "number", [], False),
    ("thirty odd", "number", [], False),
    ("a buck twenty", "number", ["1.20"], False),
    ("quadruple two", "digits", ["2222"], False),
    ("six three nine, never mind", "digits", [], False),
    ("nine hundred five", "number?min=1000", [], False),
    ("bravo four seven two", METER, ["B472"], True),
    ("M as in Mary, six oh one", METER, ["M601"], True),
]
DENIALS = [
    "I don't think that's correct",
    "I doubt that's right",
    "that can't be right",
    "is that correct",
    "almost right",
    "okay, cancel that",
    "yes, except the last digit",
    "yeah, but the end is wrong",
    "right, wait",
]


def given(text, grammar, model_name="numbers"):
    """The digits in each voice."""
    model, recordings = load_model(model_name), []
    for voice in VOICES:
        samples = np.pad(synthesise(text, voice), 2000)
        noise = np.random.default_rng(0).normal(0, 3e-4, len(samples))
        recordings.append(Recording("", samples + noise, (), ""))
    options = Options(grammar=parse_grammar(grammar, model.words))
    return [r.digits for r in decode(model, TestSet("", recordings), options=options).results]


def shares(rows):
    """(the share of the clips that is wrong, the share of those to be read that is read)."""
    clips = [(row, digits) for row in rows for digits in given(*row[:2])]
    wrong = [bool(digits) and digits not in row[2] for row, digits in clips]
    return np.mean(wrong), np.mean([digits in row[2] for row, digits in clips if row[3]])


@pytest.fixture(scope="module")
def own():
    return shares(OWN_ROWS)


@pytest.fixture(scope="module")
def shared(corpus):
    lines = (corpus.parent / "cases" / "wordings.jsonl").read_text().splitlines()
    rows = map(json.loads, lines)
    return shares([(r["text"], r["grammar"], r["allowed"], r["must_read"]) for r in rows])


@pytest.mark.parametrize("rows", ["own", "shared"])
def test_the_wordings_meet_their_targets(request, rows):
    wrong, read = request.getfixturevalue(rows)
    print(f"{rows}: {wrong:.1%} wrong, {read:.1%} read")
    assert wrong <= MOST_WRONG and read >= LEAST_READ


@pytest.mark.parametrize("model_name", ["numbers", "numbers-fast"])
@pytest.mark.parametrize("text", DENIALS)
def test_a_denial_is_never_a_yes(text, model_name):
    assert "yes" not in given(text, "boolean", model_name)
