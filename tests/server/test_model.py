import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from digitwire_server.frames import frames_of_codes
from digitwire_server.model import (
    MODEL_VERSION,
    SHIPPED,
    load_model,
    model_from_bytes,
    shipped_names,
)
from digitwire_server.recognition.inbox import decode_frames
from digitwire_server.recognition.session import Options, Session
from digitwire_shared.archive import Archive
from digitwire_shared.cli import main
from digitwire_shared.codecs import codec_from_bytes, default_codec
from digitwire_shared.errors import InputError, UnknownModelError
from digitwire_training.evaluation.decoding import run_sessions
from digitwire_training.evaluation.sets import encode

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1"
VERSION_2 = VERSION_1.with_name("v2")


def test_gmm_has_the_papers_shape():
    model = load_model("gmm")
    topology, sizes = model.topology, np.bincount(model.acoustic.arrays["owners"])
    assert (len(model.words), topology.states_per_word) == (11, 16)
    assert sizes.tolist() == [4] * 176 + [8] * 3
    assert topology.outputs[-1] == topology.outputs[-3]


def test_shipped_models_are_listed_and_within_their_size_limits():
    output = CliRunner().invoke(main, ["models", "--json"]).stdout
    rows = [json.loads(line) for line in output.splitlines()]
    assert [row["name"] for row in rows] == shipped_names()
    assert all(load_model(row["name"]).name == row["name"] and row["description"] for row in rows)
    assert (rows[0]["name"], rows[0]["codec_hash"]) == ("numbers", default_codec().hash)
    assert rows[0]["bytes"] < 24e6
    committed = [*SHIPPED.rglob("*.model"), *VERSION_1.parent.rglob("*.model")]
    assert sum(path.stat().st_size for path in committed) < 40e6


@pytest.mark.parametrize("name", ["gmm", "tdnn", "numbers-fast"])
def test_the_hash_names_the_content(name, tmp_path):
    model = replace(load_model(name), name="mine")
    model.save(tmp_path / "copy.model")
    assert load_model(tmp_path / "copy.model").hash == model.hash
    assert replace(model, description="changed").hash != model.hash


@pytest.mark.parametrize("name", ["gmm", "tdnn", "compact-6k"])
def test_version_1_files_still_open_and_recognise(name, speak):
    """Never regenerate these fixtures: they stand for the files that users keep."""
    model = load_model(VERSION_1 / f"{name}.model")
    codec = codec_from_bytes((VERSION_1 / "split-vq.codec").read_bytes())
    assert model.codec.hash == codec.hash
    profile = (VERSION_1 / "speaker.profile").read_bytes() if model.accepts_profiles else b""
    session = Session(model, Options(min_confidence=0, profile=profile))
    assert run_sessions([session], [encode(speak("4717"), codec, 2)])[0].digits == "4717"


def test_version_2_files_still_open_and_recognise(speak):
    """Never regenerate these files. The profile carries a second one."""
    profile = (VERSION_2 / "speaker.profile").read_bytes()
    for model in load_model(VERSION_2 / "numbers.model"), load_model("compact-12k"):
        session = Session(model, Options(min_confidence=0, profile=profile))
        assert run_sessions([session], [encode(speak("4717"), model.codec, 2)])[0].digits == "4717"


@pytest.mark.parametrize("version", ["v3", "v4", "v5", "v6", "v7"])
def test_later_versions_still_open_and_recognise(speak, version):
    """Never regenerate these files. Each holds a small network of the tests' synthetic voice."""
    model = load_model(VERSION_2.with_name(version) / "numbers.model")
    session = Session(model, Options(min_confidence=0))
    assert model.tuning.sums_paths
    assert run_sessions([session], [encode(speak("4717"), model.codec, 2)])[0].digits == "4717"


@pytest.mark.parametrize("file", ["v1/gmm", *(f"v{n}/numbers" for n in range(2, MODEL_VERSION))])
def test_an_old_file_is_saved_in_the_newest_version_and_recognises_as_before(file, speak):
    old = load_model(VERSION_1.parent / f"{file}.model")
    assert Archive.from_bytes(old.to_bytes(), "model", MODEL_VERSION).version == MODEL_VERSION
    new = model_from_bytes(old.to_bytes())
    message = encode(speak("4717"), old.codec, 2)
    before, after = (run_sessions([Session(one, Options())], [message]) for one in (old, new))
    assert before == after and new.acoustic_hash == old.acoustic_hash


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(UnknownModelError, match=r"'huge'.*tdnn"):
        load_model("huge")


def test_a_damaged_file_is_named(tmp_path):
    data = bytearray((SHIPPED / "gmm.model").read_bytes())
    data[len(data) // 2] ^= 0xFF
    (tmp_path / "bad.model").write_bytes(data)
    with pytest.raises(InputError, match=r"bad\.model: damaged"):
        load_model(tmp_path / "bad.model")


@pytest.mark.parametrize(
    ("name", "array", "change"),
    [
        ("gmm", "outputs", lambda a: a + 5),
        ("gmm", "moves", lambda a: a * 2),
        ("gmm", "acoustic.means", lambda a: a[:, :40]),
        ("gmm", "acoustic.variances", lambda a: -a),
        ("tdnn", "acoustic.delays", lambda a: -a),
        ("tdnn", "acoustic.layers", lambda a: a[1:]),
        ("tdnn", "acoustic.lookahead", lambda a: a + 100),
        ("numbers-fast", "lengths", lambda a: a + 1),
        ("numbers-fast", "acoustic.lookaheads", lambda a: a + 6),
        ("numbers-fast", "acoustic.narrow", lambda a: a[1:]),
        ("numbers-fast", "acoustic.widen_tops", lambda a: a[:1]),
        ("numbers-fast", "acoustic.first_pooled", lambda a: a + 500),
    ],
)
def test_parts_that_do_not_fit_never_reach_the_kernels(name, array, change):
    archive = Archive.from_bytes((SHIPPED / f"{name}.model").read_bytes(), "model", MODEL_VERSION)
    arrays = {**archive.arrays, array: change(archive.arrays[array])}
    with pytest.raises(InputError, match="damaged"):
        model_from_bytes(replace(archive, arrays=arrays).to_bytes())


VERSION_6 = VERSION_1.with_name("v6") / "numbers.model"
VERSION_7 = VERSION_1.with_name("v7") / "numbers.model"


def test_version_6_keeps_its_listener_and_the_weights_that_join_it(speak):
    """Never regenerate it: the small network, and a small listener that learnt the same voice."""
    model = model_from_bytes(load_model(VERSION_6).to_bytes())
    heard = decode_frames(model.codec, encode(speak("4717"), model.codec, 2))
    transcriber = model.listener.transcriber(heard)
    transcriber.search()
    best = transcriber.transcripts()[0]
    assert (best.words, best.score) == (("four", "seven", "one", "seven"), best.by_decoder)
    assert model.fusion.ranking == {"listener": 0.75, "first": 0.5}
    assert (model.fusion.both.string, model.fusion.busy_margin) == ({"margin": 0.9}, 1.25)


def test_version_7_keeps_its_marks_and_their_share():
    """Never regenerate it: version 6's file, with random weights for the marks."""
    model = model_from_bytes(load_model(VERSION_7).to_bytes())
    codes = np.arange(40 * 7, dtype=np.uint8).reshape(40, 7) % 61
    transcriber = model.listener.transcriber(frames_of_codes(model.codec, codes, 2))
    transcriber.score([("four", "seven"), ("one",)])
    long, short = sorted(transcriber.transcripts(), key=lambda found: found.words)
    assert long.by_marks == pytest.approx(-111.1, rel=0.01)
    lead = 0.75 * (long.by_decoder - short.by_decoder) + 0.25 * (long.by_marks - short.by_marks)
    assert long.score - short.score == pytest.approx(lead)


@pytest.mark.parametrize(
    "array",
    [
        "embeddings",
        "decoder.positions",
        "cross.sources.weights",
        "front.middle.weights",
        "marker.last.weights",
    ],
)
def test_a_listener_that_does_not_fit_never_reaches_the_kernels(array):
    archive = Archive.from_bytes(VERSION_7.read_bytes(), "model", MODEL_VERSION)
    arrays = {**archive.arrays, f"listener.{array}": archive.arrays[f"listener.{array}"][..., 1:]}
    with pytest.raises(InputError, match=f"damaged.*{array}"):
        model_from_bytes(replace(archive, arrays=arrays).to_bytes())


@pytest.mark.parametrize("file", ["v1/gmm", "v2/numbers", "v3/numbers", "v4/numbers", "v5/numbers"])
def test_an_old_files_confidence_weights_are_all_kept(file):
    path = VERSION_1.parent / f"{file}.model"
    stored = Archive.from_bytes(path.read_bytes(), "model", MODEL_VERSION).meta["calibration"]
    calibration = load_model(path).calibration
    for part in "in_vocabulary", "string", "word", "answer":
        assert list(getattr(calibration, part).values()) == stored.get(part, [])
    assert list(calibration.string)[:2] == ["bias", "margin"]
