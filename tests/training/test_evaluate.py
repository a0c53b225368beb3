"""`digitwire evaluate`'s whole numbers, channels and row labels."""

import json

import pytest
import soundfile
from click.testing import CliRunner

from digitwire_shared.cli import main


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
