"""A word beside a number gives the right number or a refusal, never another number."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from digitwire_server.model import load_model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.lexicon import LEXICON
from digitwire_server.recognition.session import Options
from digitwire_training.common.synthetic import synthesise
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.sets import Recording, TestSet

needs_flite = pytest.mark.skipif(not shutil.which("flite"), reason="needs the flite synthesiser")
MODEL = load_model("numbers")
VOICES = ("rms", "slt", "awb")
SIGNED = "number?signed=true"
READ = [
    ("hello, six hundred thirteen", "", "613"),
    ("set it to twenty", "", "20"),
    ("set a timer for ten minutes", "", "10"),
    ("twenty six euros", "", "26"),
    ("eleven o'clock", "", "11"),
    ("forty three dollars", "", "43"),
    ("twelve dot five", "number", "12.5"),
    ("twelve decimal five", "number", "12.5"),
    ("two point five million", "number", "2500000"),
    ("negative two point five", SIGNED, "-2.5"),
    ("minus forty", SIGNED, "-40"),
    ("two billion", "", "2000000000"),
    *((text, "boolean", "yes") for text in ("yes", "yeah", "yep", "correct", "that's right")),
    *((text, "boolean", "no") for text in ("no", "nope", "that's wrong", "not right", "no thanks")),
]
READ_OR_REFUSED = [
    ("a table for six", "", "6"),
    ("Q four five", "", "45"),
    ("negative two point five", "number", ""),
    ("five below zero", "", ""),
    ("half a million", "", "500000"),
    ("twenty five lakh", "", "2500000"),
    ("five, three zeros", "", "5000"),
    ("twenty third", "", "23"),
    ("three fifths", "", ""),
    ("fifteen, not fifty", "", "15"),
    ("four five no four six", "", "46"),
    ("one thirty one", "digits?length=4", ""),
    ("ten thirty one fifty eight", "digits?length=4", ""),
    ("I don't know", "boolean", ""),
    ("four five", "boolean", ""),
    ("hold on a moment", "boolean", ""),
]
MISHEARD = {("set a timer for ten minutes", "rms"), ("four five no four six", "awb")}


def in_each_voice(rows):
    fault = pytest.mark.xfail(reason="a fault of these weights")
    cases = [
        pytest.param(*row, voice, marks=[fault] * ((row[0], voice) in MISHEARD))
        for row in rows
        for voice in VOICES
    ]
    return pytest.mark.parametrize(("text", "grammar", "digits", "voice"), cases)


def given(recordings, grammar=""):
    options = Options(grammar=parse_grammar(grammar, MODEL.words))
    return [r.digits for r in decode(MODEL, TestSet("", recordings), options=options).results]


def said(text, voice):
    samples = np.pad(synthesise(text, voice), 2000)
    return Recording("", samples + np.random.default_rng(0).normal(0, 3e-4, len(samples)), (), "")


@needs_flite
@in_each_voice(READ)
def test_it_is_read(text, grammar, digits, voice):
    assert given([said(text, voice)], grammar) == [digits]


@needs_flite
@in_each_voice(READ_OR_REFUSED)
def test_it_is_read_or_refused(text, grammar, digits, voice):
    assert given([said(text, voice)], grammar) in ([digits], [""])


def test_the_default_model_has_every_word_of_the_lexicon():
    assert set(LEXICON) <= set(MODEL.words), "train it again"


def test_a_breath_after_a_scale_word_leaves_a_real_amount_whole(corpus):
    prompts, breathed = TestSet.read(corpus / "dev-prompts.jsonl"), []
    for recording, result in zip(prompts.recordings, decode(MODEL, prompts).results, strict=True):
        if ends := [w.end for w in result.words[:-1] if w.word in ("hundred", "thousand")]:
            samples = np.insert(recording.samples, round(ends[0] * 8000), np.zeros(3200))
            breathed.append(replace(recording, samples=samples))
    right = sum(digits == r.digits for digits, r in zip(given(breathed), breathed, strict=True))
    assert len(breathed) >= 20 and right >= len(breathed) - 1


@pytest.mark.parametrize("more", [1, -1])
def test_a_real_number_of_another_length_is_refused(corpus, more):
    rows = [r for r in TestSet.read(corpus / "dev-spoken.jsonl").recordings if len(r.digits) > 1]
    # "Eight hundred five" may well mean 8005.
    rows = [r for r in rows if not {"hundred", "thousand"} & set(r.words)]
    taken = [r.digits for r in rows if any(given([r], f"digits?length={len(r.digits) + more}"))]
    assert len(rows) >= 30 and len(taken) <= 2, taken


def test_real_answers_are_understood_and_none_as_its_opposite(corpus):
    rows = TestSet.read(corpus / "dev-answers.jsonl").recordings
    pairs = list(zip((r.words[0] for r in rows), given(rows, "boolean"), strict=True))
    assert all(heard in (meant, "") for meant, heard in pairs)
    assert sum(heard == meant for meant, heard in pairs) >= 0.95 * len(rows)
