import json

import pytest

from digitwire_shared.errors import InputError
from digitwire_shared.manifest import read_manifest, write_manifest

LABELS = {"digits": "0.5", "word_times": [[0, 0.2], [0.2, 0.5]], "phones": "SIL 25 T 9"}


def read_row(folder, **fields):
    path = folder / "m.jsonl"
    path.write_text(json.dumps({"audio_filepath": "a.wav", "text": "point five"} | fields))
    return read_manifest(path)[0]


def test_labels_are_read_and_written_back_and_stay_out_of_fingerprints(tmp_path):
    plain, labelled = read_row(tmp_path), read_row(tmp_path, **LABELS)
    assert (plain.digits, plain.word_times, plain.phones) == (None, None, None)
    assert labelled.digits == "0.5"
    assert labelled.word_times == ((0, 0.2), (0.2, 0.5))
    assert labelled.phones == (("SIL", 25), ("T", 9))
    assert repr(plain) == repr(labelled)
    write_manifest(tmp_path / "again.jsonl", [plain, labelled])
    assert read_manifest(tmp_path / "again.jsonl") == [plain, labelled]


@pytest.mark.parametrize(
    ("written", "digits"),
    [("007", "007"), (407, "407"), (-1.5, "-1.5"), ("B472", "B472"), ("no", "no")],
)
def test_digits_stay_as_typed(tmp_path, written, digits):
    assert read_row(tmp_path, digits=written).digits == digits


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("digits", "1.2.3"),
        ("digits", "five"),
        ("digits", [5]),
        ("word_times", [[0, 1]]),
        ("word_times", [[0, 1], [2, 1]]),
        ("word_times", [[1, 2], [0, 1]]),
        ("word_times", [[0, 1], [1, None]]),
        ("word_times", [12, 34]),
        ("phones", "SIL 25 T"),
        ("phones", "SIL 2.5"),
        ("phones", ["SIL", 25]),
    ],
)
def test_a_bad_label_is_named_with_its_line(tmp_path, name, value):
    with pytest.raises(InputError, match=f"line 1: {name}"):
        read_row(tmp_path, **{name: value})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("तीन, चार।", "तीन चार"),
        ("หนึ่ง น้ำ", "หนึ่ง น้ำ"),
        ("மூன்று", "மூன்று"),
        ("ze\u0301ro", "zéro"),
        ("<s> [noise] one <UNK> two{laugh} (coughs) </s>", "one two"),
        ("[4, 0] (7)", "four zero seven"),
        ("Meter AB47", "meter a b four seven"),
        ("12.5", "one two point five"),
        ("Say .5. Then 7.", "say point five then seven"),
        ("1.2.3", "one two three"),
        ("'It\u2019s' *\u0663#", "it's star three hash"),
    ],
)
def test_the_words_of_a_transcript(tmp_path, text, words):
    assert read_row(tmp_path, text=text).words == tuple(words.split())


def test_a_start_and_end_are_not_ignored(tmp_path):
    with pytest.raises(InputError, match="give offset and duration"):
        read_row(tmp_path, start=1, end=2)
