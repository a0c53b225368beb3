"""`digitwire evaluate`'s figures, thresholds and list of errors."""

import csv
import json
import re

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from digitwire_server.model import load_model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.recognition.session import Options
from digitwire_shared.cli import main
from digitwire_shared.results import Result
from digitwire_training.evaluation.decoding import Decoded
from digitwire_training.evaluation.error_list import as_text
from digitwire_training.evaluation.scoring import Outcomes
from digitwire_training.evaluation.sets import Recording, TestSet
from digitwire_training.evaluation.thresholds import THRESHOLDS, Trade, advise


def evaluate(*arguments):
    return CliRunner().invoke(main, ["evaluate", "--json", *map(str, arguments)])


def write(path, speak, rows):
    path.parent.mkdir(exist_ok=True)
    for index, (said, _) in enumerate(rows):
        soundfile.write(path.parent / f"{index}.wav", speak(said), 8000)
    lines = [json.dumps({"audio_filepath": f"{i}.wav", **row}) for i, (_, row) in enumerate(rows)]
    path.write_text("\n".join(lines))
    return path


@pytest.fixture
def manifest(tmp_path, speak):
    rows = [
        ("4071", {"text": "forty seventy one", "digits": "4071"}),
        ("958", {"text": "nine five eight"}),
        ("958", {"text": "nine five eight", "digits": "959"}),
        ("", {"text": "one two"}),
    ]
    return write(tmp_path / "a" / "list.jsonl", speak, rows)


def test_numbers_are_right_wrong_or_refused_by_the_digits_field(manifest):
    row = json.loads(evaluate(manifest).stdout)
    assert (row["right"], row["wrong"], row["refused"]) == (2, 1, 1)
    assert (row["digits"], row["substitutions"], row["deletions"]) == (12, 1, 2)


def test_a_set_with_no_digits_has_no_digit_error(tmp_path, speak):
    letters = write(tmp_path / "letters.jsonl", speak, [("4071", {"text": "d", "digits": ""})])
    row = json.loads(evaluate(letters).stdout)
    assert (row["digit_error"], row["digit_error_interval"]) == (None, None)
    assert (row["digits"], row["insertions"], row["wrong"]) == (0, 4, 1)
    line = CliRunner().invoke(main, ["evaluate", str(letters)]).stdout.splitlines()[1]
    assert line.split()[3:8] == ["0", "100.0", "0", "0", "4"]


def test_manifests_of_one_name_get_labels_of_their_own(manifest, tmp_path, speak):
    other = write(tmp_path / "b" / "list.jsonl", speak, [("1", {"text": "one"})])
    rows = map(json.loads, evaluate(manifest, other).stdout.splitlines())
    assert [row["set"] for row in rows] == ["a/list", "b/list"]


def test_a_channel_that_needs_material_asks_for_it(manifest):
    assert "--using goes with" in evaluate(manifest, "--channel", "talk").stderr
    row = json.loads(evaluate(manifest, "--channel", "waiting", "--using", manifest).stdout)
    assert (row["set"], row["utterances"]) == ("list+waiting", 4)


def test_each_min_confidence_gets_a_row(manifest):
    output = evaluate(manifest, "--min-confidence", 0, "--min-confidence", 1).stdout
    lenient, strict = map(json.loads, output.splitlines())
    assert (lenient["min_confidence"], lenient["right"], lenient["deletions"]) == (0, 2, 2)
    assert (strict["min_confidence"], strict["refused"], strict["deletions"]) == (1, 4, 12)


def test_max_wrong_lists_thresholds_and_draws_them(tmp_path, speak):
    rows = [(number, {"text": number}) for number in ("4071", "958")]
    manifest, plot = write(tmp_path / "_$x^$.jsonl", speak, rows), tmp_path / "trade.svg"
    command = ["evaluate", str(manifest), "--max-wrong", "1", "--plot", str(plot)]
    shown = CliRunner().invoke(main, command, catch_exceptions=False).stdout
    assert re.search(r"0\.65 +2 \(100\.0%\) +0 \( 0\.0%\) +0 \( 0\.0%\)", shown)
    assert "are too few to show a rate under 1%. About 299 like" in shown
    assert "Refused, %" in plot.read_text()
    advice = json.loads(evaluate(manifest, "--max-wrong", 1).stdout)["advice"]
    assert (advice["is_shown"], advice["recordings_needed"]) == (False, 299)


def trade_with(size, wrong_confidences):
    """The other recordings are right, at a confidence of 0.98."""
    right = size - len(wrong_confidences)
    trade = {}
    for threshold in THRESHOLDS:
        counts = right * (threshold <= 0.98), sum(c >= threshold for c in wrong_confidences)
        trade[threshold] = Outcomes(*counts, size - sum(counts))
    return Trade("", trade, 0.2)


def test_the_advice_is_the_lowest_threshold_that_the_recordings_show():
    # Of 1,000 recordings, 4 wrong ones show a rate under 1%, and 5 do not.
    assert advise(trade_with(1000, [0.3] * 20 + [0.7] + [0.9] * 4), 1) == (0.71, True, None)
    assert advise(trade_with(100, [0.3] * 5), 1) == (0.31, False, 299)
    assert advise(trade_with(1000, []), 1) == (0.2, True, None)
    assert advise(trade_with(1000, [0.985] * 20), 1) == (None, False, None)


@given(st.integers(200, 2000), st.floats(0, 0.9), st.sampled_from([0.5, 1, 5]))
def test_as_many_recordings_as_it_asks_for_do_show_the_rate(size, share, limit):
    wrong = int(share * size * limit / 100)
    if needed := advise(trade_with(size, [0.985] * wrong), limit).recordings_needed:
        assert needed > size
        assert advise(trade_with(needed, [0.985] * (wrong * needed // size)), limit).is_shown


def test_the_list_of_errors_keeps_zeros_and_text(tmp_path, speak):
    rows = [
        ("007", {"text": "zero zero eight", "speaker": '=HYPERLINK("x")', "id": "Zoë, a"}),
        ("958", {"text": "958"}),
        ("", {"text": "one two"}),
    ]
    manifest, out = write(tmp_path / "list.jsonl", speak, rows), tmp_path / "missed.csv"
    for _ in range(2):  # The second run replaces the first one's list.
        assert evaluate(manifest, "--errors", out).exit_code == 0
    wrong, refused = csv.DictReader(out.read_text("utf-8-sig").splitlines())
    assert list(wrong.values())[:4] == ["wrong", "zero zero eight", "'008", "'007"]
    assert (wrong["speaker"], wrong["id"]) == ('\'=HYPERLINK("x")', "Zoë, a")
    assert float(wrong["confidence"]) > 0.65 and wrong["file"].endswith("0.wav")
    assert (refused["outcome"], refused["reason"]) == ("refused", "no-input")
    assert "is not a list of errors" in evaluate(manifest, "--errors", manifest).stderr


@pytest.mark.parametrize("cell", ["007", "+1", "-5", "@a", "\t=1", "'a", "mar 1", "TRUE", "1E5"])
def test_a_spreadsheet_cannot_reinterpret_a_cell(cell):
    assert as_text(cell) == f"'{cell}"


@pytest.mark.parametrize(
    ("grammar", "said", "digits", "answer"),
    [
        ("pattern:[A-Z][0-9]{3}", "bravo four seven two", None, "B472"),
        ("pattern:[A-Z][0-9]{3}", "bravo four seven two", "D472", "D472"),
        ("pattern:[A-Z]", "delta", "", "D"),
        ("pattern:[A-Z][0-9]{3}", "delta", "", ""),
        ("number?min=-20;max=20", "minus twelve point five", None, "-12.5"),
        ("boolean", "yes", "", "yes"),
    ],
)
def test_a_rows_answer_is_read_by_the_grammar(grammar, said, digits, answer):
    model, row = (
        load_model("numbers"),
        Recording("", np.zeros(0), (*said.split(),), "", None, digits),
    )
    options = Options(parse_grammar(grammar, model.words))
    decoded = Decoded(model, TestSet("", [row]), [Result("no-match")], [], 0, options)
    assert decoded.answers == [answer]
    assert decoded.errors().words == (1 if answer == "yes" else len(answer))


def test_a_command_that_ends_a_transcript_is_its_answer():
    said = "go back", "four seven two cancel", "cancel number forty two", "back"
    recordings = TestSet("", [Recording("", np.zeros(0), tuple(s.split()), "") for s in said])
    results = [Result("command", confidence=1, command=c) for c in ("go back", "cancel") * 2]
    options = Options(commands=("back", "go back", "cancel"))
    decoded = Decoded(load_model("numbers"), recordings, results, [], 0, options)
    assert decoded.answers == ["go back", "cancel", "42", "back"]
    assert decoded.outcomes() == (2, 2, 0)
    assert decoded.errors().words == 2
