"""Every shipped model, as users reach it: over gRPC."""

import json

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from digitwire_client import Client, Options
from digitwire_server.model import load_model, shipped_names
from digitwire_server.network.methods import METHODS
from digitwire_server.pruning import BEAM_ALONE
from digitwire_server.recognition import session
from digitwire_server.search.durations import DURATION_MODES
from digitwire_shared.cli import main
from digitwire_shared.frontend import compute_features
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.sets import TestSet


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.mark.parametrize("name", shipped_names())
def test_streams_at_every_d_with_a_grammar(server_address, speak, name):
    chunks = np.array_split(speak("4571", after=0.05), 9)
    options = {"model": name, "grammar": "list:4571,4971,457,8571", "min_confidence": 0}
    with Client(server_address) as client:
        for step in range(1, 7):
            *_, result = client.stream(
                iter(chunks), rate=8000, options=Options(step=step, **options)
            )
            assert (step, result.digits) == (step, "4571")


@pytest.mark.parametrize(
    "setting", [{"method": name} for name in METHODS] + [{"durations": m} for m in DURATION_MODES]
)
def test_the_default_model_takes_every_method_and_duration_mode(server_address, speak, setting):
    with Client(server_address) as client:
        assert (
            client.recognize(speak("4571"), rate=8000, options=Options(**setting)).digits == "4571"
        )


def test_the_tied_posterior_codec_does_not_depend_on_chunking(speak):
    codec = load_model("tied-posterior").codec
    features, quantize = compute_features(speak("407195"), codec.filterbank, 1), codec.quantizer()
    chunked = [quantize(part, 1) for part in np.split(features, [1, 1, 4, 30, 200])]
    assert np.array_equal(np.concatenate(chunked), codec.quantizer()(features, 1))
    assert codec.bits_per_frame == 44


def test_a_profile_is_refused_by_a_model_that_takes_none(server_address, speak, tmp_path):
    def run(*arguments):
        arguments = [*map(str, arguments), "--server", server_address]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    speech, profile = tmp_path / "speech.wav", tmp_path / "me.profile"
    soundfile.write(speech, speak("4571"), 8000)
    assert run("enroll", speech, "--out", profile, "--model", "compact-12k").exit_code == 0
    command = "recognize", speech, "--json", "--min-confidence", 0, "--model"
    plain = json.loads(run(*command, "compact-12k").stdout)
    adapted = json.loads(run(*command, "compact-12k", "--profile", profile).stdout)
    assert adapted["digits"] == "4571"
    assert adapted["words"] != plain["words"]
    assert "made for another model" in run(*command, "gmm", "--profile", profile).stdout
    assert "cannot adapt" in run("enroll", speech, "--out", profile, "--model", "gmm").stderr


@pytest.mark.parametrize(
    ("name", "manifest", "most"),
    [
        ("gmm", "dev-strings", 4),
        ("gmm", "dev-phones", 5),
        ("tdnn", "dev-strings", 1.5),
        ("tdnn", "dev-phones", 2),
        ("numbers-fast", "dev-strings", 1),
        ("numbers-fast", "dev-phones", 1.5),
        ("numbers-fast", "dev-spoken", 3),
        ("numbers-fast", "dev-prompts", 3),
        ("numbers-fast", "dev-strangers", 6.5),
        ("numbers-fast", "dev-tens", 4),
        ("numbers-fast", "dev-british", 2),
    ],
)
def test_digit_error_on_real_speech(corpus, name, manifest, most):
    test_set = TestSet.read(corpus / f"{manifest}.jsonl")
    assert decode(load_model(name), test_set).errors().digit_error <= most


@pytest.mark.parametrize("name", ["numbers-fast", "tdnn", "gmm"])
def test_pruning_costs_next_to_no_digits_at_any_frame_rate(corpus, monkeypatch, name):
    model, speech = load_model(name), TestSet.read(corpus / "dev-joined.jsonl")

    def digit_errors():
        return np.array([
            decode(model, speech, step, session.Options(min_confidence=0, method=method))
            .errors()
            .digit_error
            for step, method in ((1, ""), (2, ""), (4, ""), (2, "repetition"))
        ])  # fmt: skip

    pruned = digit_errors()
    monkeypatch.setattr(type(model.acoustic), "pruning", BEAM_ALONE)
    assert (pruned <= 1.03 * digit_errors() + 0.2).all()  # 0.2% is two digits
