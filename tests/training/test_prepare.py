import codecs
import io

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from digitwire_shared.cli import main
from digitwire_shared.manifest import read_manifest
from digitwire_shared.manifest_audio import load_samples

TONE = 0.3 * np.sin(np.arange(16_000) / 20)
CLEAN = "file,text,speaker\na.wav,zero zero seven,ana\né b.wav,star four,bo\n"


def write(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            soundfile.write(path, TONE, 16_000)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)


def prepare(folder, files, *flags):
    write(folder / "in", files)
    arguments = ["prepare", str(folder / "in"), "--out", str(folder / "out"), *flags]
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def rows(folder):
    return {
        path.stem: [
            (u.path.name, " ".join(u.words), u.speaker, u.duration) for u in read_manifest(path)
        ]
        for path in (folder / "out").glob("*.jsonl")
    }


@pytest.mark.parametrize(
    "table",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\r\n" + CLEAN.replace(",", ";").replace("\n", "\r\n"),
        "My list\n\nFile Name, TEXT, Speaker,\n,,\n"
        '"a.wav", ZERO Zero seven., ana,\n\né b.wav,"Star, 4",bo',
        CLEAN.encode("cp1252"),
        "file,text,speaker\ra.wav,007,ana\ré b.wav,*4,bo\r",
    ],
    ids=["clean", "bom", "utf-16", "semicolons", "untidy", "windows-1252", "numerals"],
)
def test_tables_as_people_save_them(tmp_path, table):
    prepare(tmp_path, {"a.wav": None, "é b.wav": None, "list.csv": table})
    expected = [("a.wav", "zero zero seven", "ana", 1), ("é b.wav", "star four", "bo", 1)]
    assert rows(tmp_path) == {"list": expected}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (b"gone.wav,1", "does not exist"),
        (b"list.csv,1", "not readable audio"),
        (b"a.wav,", "transcript is missing"),
        (b"a.wav,one,two", "more cells"),
        (b"a.wav,4.07E+15", "spreadsheet"),
    ],
)
def test_a_bad_row_is_named_by_its_line_and_nothing_is_written(tmp_path, row, cause):
    result = prepare(tmp_path, {"a.wav": None, "list.csv": b"file,text\na.wav,1\n\n" + row})
    assert result.exit_code == 1
    assert "line 4" in result.stderr
    assert cause in result.stderr
    assert not rows(tmp_path)


def test_a_manifest_is_replaced_only_on_request(tmp_path):
    prepare(tmp_path, {"a.wav": None, "list.csv": "file,text\na.wav,1"})
    assert "exists" in prepare(tmp_path, {"list.csv": "file,text\na.wav,2"}).stderr
    assert rows(tmp_path)["list"][0][1] == "one"
    prepare(tmp_path, {}, "--force")
    assert rows(tmp_path)["list"][0][1] == "two"


def test_kaldi(tmp_path):
    files = {
        "a.wav": None,
        "wav.scp": "r a.wav",
        "text": "u1 ONE TWO\nu2 9",
        "utt2spk": "u1 s\nu2 s",
    }
    prepare(tmp_path, files | {"segments": "u1 r 0 0.25\nu2 r 0.5 -1"})
    assert rows(tmp_path) == {"in": [("a.wav", "one two", "s", 0.25), ("a.wav", "nine", "s", 0.5)]}
    piped = prepare(tmp_path, {"wav.scp": "r sox a.wav -t wav - |"})
    assert "wav.scp, line 1: commands are not run" in piped.stderr


def test_speech_commands(tmp_path):
    clips = (
        "six/aa_nohash_0.wav",
        "six/bb_nohash_0.wav",
        "go/aa_nohash_1.wav",
        "_background_noise_/hum.wav",
    )
    prepare(tmp_path, dict.fromkeys(clips) | {"validation_list.txt": "six/bb_nohash_0.wav\n"})
    assert {name: [row[1:3] for row in some] for name, some in rows(tmp_path).items()} == {
        "train-digits": [("six", "sc-aa")],
        "dev-digits": [("six", "sc-bb")],
        "train-other": [("go", "sc-aa")],
        "train-noise": [("", "sc-hum")],
    }


def test_an4_in_either_byte_order(tmp_path):
    pcm = np.round(TONE * 32767)
    files = {f"wav/an4_clstk/fa/an{n}-fa-b.raw": pcm.astype(">i2").tobytes() for n in (1, 2, 3)}
    files["wav/an4test_clstk/mb/an4-mb-b.raw"] = pcm.astype("<i2").tobytes()
    train = "<s> FOUR OH </s> (an1-fa-b)\n<s> YES </s> (an2-fa-b)\n<s> ENTER SIX </s> (an3-fa-b)\n"
    listings = {
        "etc/an4_train.transcription": train,
        "etc/an4_test.transcription": "TWO (an4-mb-b)",
    }
    prepare(tmp_path, files | listings)
    texts = {name: [row[1] for row in some] for name, some in rows(tmp_path).items()}
    assert texts == {"train-strings": ["four oh"], "train-other": ["yes"], "dev-strings": ["two"]}
    for name in "train-strings", "dev-strings":
        samples = load_samples(read_manifest(tmp_path / "out" / f"{name}.jsonl")[0])
        np.testing.assert_allclose(samples[100:-100], TONE[::2][100:-100], atol=1e-3)


def test_a_manifest_as_people_save_it(tmp_path):
    text = (
        '\r\n{"Audio_Filepath": "sub\\\\a.wav", "text": 407, "offset": "0,5"}\r\n\r\n{"text": "x"'
    )
    write(tmp_path, {"m.jsonl": codecs.BOM_UTF16_LE + text.encode("utf-16-le"), "sub/a.wav": None})
    result = CliRunner().invoke(main, ["evaluate", str(tmp_path / "m.jsonl")])
    assert "line 4: not a line of JSON" in result.stderr
    write(tmp_path, {"m.jsonl": text.rpartition("\r\n")[0]})
    (utterance,) = read_manifest(tmp_path / "m.jsonl")
    assert (utterance.words, len(load_samples(utterance))) == (("four", "zero", "seven"), 4000)


@pytest.mark.parametrize(
    ("headings", "times"),
    [
        ("start,end", "0.25,0.75"),
        ("Offset (s),Duration [sec]", "0.25,0.5"),
        ("start_ms,End time (ms)", "250,750"),
        ("begin,stop,duration", '0:00.25,"00:00:00,75",0.5'),
        ("Begin Time - hh:mm:ss.ms,End Time - ss.msec", "00:00:00.250,0.75"),
        ("start_time,length", "0.25,0.5"),
        ("t0,t1", "0.25,0.75"),
        ("onset,offset", "0.25,0.75"),
    ],
)
def test_the_usual_names_for_a_stretch(tmp_path, headings, times):
    run = prepare(tmp_path, {"a.wav": None, "list.csv": f"file,{headings},text\na.wav,{times},1"})
    (row,) = read_manifest(tmp_path / "out" / "list.jsonl")
    assert (row.offset, row.duration) == (0.25, 0.5) and "unused" not in run.stderr


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("start_sample\na.wav,1,800", "line 1: give 'start_sample' in seconds"),
        ("start,end (samples)\na.wav,1,0,800", "line 1: give 'end (samples)' in seconds"),
        ("Anfang\na.wav,1,0\na.wav,2,0.5", "line 3: an earlier row"),
        ("start,end\na.wav,1,0.5,0.2", "line 2: the stretch does not end"),
        ("start,end,duration\na.wav,1,0,0.2,0.9", "disagree"),
    ],
)
def test_a_stretch_never_becomes_the_whole_file(tmp_path, table, cause):
    assert cause in prepare(tmp_path, {"a.wav": None, "list.csv": f"file,text,{table}"}).stderr
    assert not rows(tmp_path)


def test_what_was_assumed_or_left_is_said(tmp_path):
    table = "file,label,text,Région\na.wav,good,zéro,nord\na.wav,good,zéro [noise],nord"
    run = prepare(tmp_path, {"a.wav": None, "list.csv": table.encode("cp1252")})
    assert [row[1] for row in rows(tmp_path)["list"]] == ["zéro", "zéro"]
    assert "Windows-1252" in run.stderr and "unused: 'label', 'Région'" in run.stderr


def test_one_folder_for_each_word(tmp_path):
    clips = dict.fromkeys(("7/a.WAV", "Stop/ana/b.flac", "_noise_/c.wav", "Silence/d.wav"))
    run = prepare(tmp_path, clips | {"7/notes.txt": "", "7/._a.wav": ""})
    assert [row[1:3] for row in rows(tmp_path)["in"]] == [("seven", "7-a.WAV"), ("stop", "ana")]
    assert "left out 2 of the files" in run.stderr
    assert "named for a word" in prepare(tmp_path, {"train/7/a.wav": None}).stderr


def test_what_libsndfile_would_misread_is_converted_or_refused(tmp_path):
    tone, ogg = 0.5 * np.sin(np.arange(8000) / 3), io.BytesIO()
    soundfile.write(ogg, tone, 8000, format="OGG")
    files = {"1/a.sln": (tone * 32768).astype("<i2").tobytes()}
    assert "converted 1 of" in prepare(tmp_path, files | {"3/a.wav": None}).stderr
    raw, plain = read_manifest(tmp_path / "out" / "in.jsonl")
    np.testing.assert_allclose(load_samples(raw), tone, atol=1e-4)
    assert plain.path.resolve() == tmp_path / "in" / "3" / "a.wav"
    cut = {"1/a.ogg": ogg.getvalue()[:-20], "2/a.wav": None}
    assert "cut off" in prepare(tmp_path / "second", cut).stderr
    joined = {"1/a.ogg": ogg.getvalue() * 2, "2/a.wav": None}
    assert "several files that were joined" in prepare(tmp_path / "third", joined).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_train_points_a_csv_or_folder_to_prepare(tmp_path, encoding):
    write(tmp_path, {"list.csv": CLEAN.encode(encoding)})
    for source in tmp_path / "list.csv", tmp_path:
        command = ["train", "gmm", str(source), "--out", str(tmp_path / "a.model")]
        assert "digitwire prepare" in CliRunner().invoke(main, command).stderr
