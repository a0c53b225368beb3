"""A profile keeps its enrolment, and so outlives the weights that it was made for."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from digitwire_client import Client, Options
from digitwire_server.frames import frames_of_codes, joined
from digitwire_server.model import ForeignProfileError, load_model
from digitwire_server.recognition.enrolment import enroll
from digitwire_server.recognition.enrolment_requests import request_to_keep, utterances_in
from digitwire_server.recognition.refitting import refit
from digitwire_server.service.calls import enrolments, recognizer
from digitwire_shared.archive import Archive
from digitwire_shared.cli import main
from digitwire_shared.errors import InputError
from digitwire_shared.profiles import enrolment_in, profiles_in, without_enrolment
from digitwire_shared.v1 import recognizer_pb2 as pb

MODEL = load_model("numbers")
FIXTURES = Path(__file__).parents[1] / "fixtures"
# Never regenerate it. It was made for the small network of fixtures/v5, from five numbers.
STORED = FIXTURES / "profiles" / "version-2.profile"


def test_the_stored_profile_opens_whole():
    assert load_model(FIXTURES / "v5/numbers.model").read_profile(STORED.read_bytes())
    request = pb.EnrollRequest.FromString(enrolment_in(*profiles_in(STORED.read_bytes())))
    assert [utterance.transcript for utterance in request.utterances][:2] == ["58263", "93046"]
    assert len(utterances_in(request, MODEL.codec)) == 5


def test_other_weights_fit_it_once_and_its_frames_travel_once(server_address, speak, monkeypatch):
    with pytest.raises(ForeignProfileError):
        MODEL.read_profile(STORED.read_bytes())
    sizes, fits, open_session = [], [], recognizer.Recognizer._open_session

    def note_size(self, settings):
        sizes.append(len(settings.speaker_profile))
        return open_session(self, settings)

    monkeypatch.setattr(recognizer.Recognizer, "_open_session", note_size)
    monkeypatch.setattr(enrolments, "refit", lambda *given: fits.append(1) or refit(*given))
    with Client(server_address) as client:
        first, second, plain = (
            client.recognize(speak("4717"), rate=8000, options=Options(profile=one))
            for one in (STORED, STORED, b"")
        )
    assert first.digits == "4717" and first.words == second.words != plain.words
    short = len(without_enrolment(STORED.read_bytes()))
    assert (sizes, len(fits)) == ([short, STORED.stat().st_size, short, 0], 1)
    assert short < 3000


def test_evaluate_takes_the_profiles_that_a_server_takes(speak, tmp_path):
    soundfile.write(tmp_path / "a.wav", speak("4717"), 8000)
    (rows := tmp_path / "rows.jsonl").write_text('{"audio_filepath": "a.wav", "text": "4717"}')

    def evaluate(model, profile):
        arguments = "evaluate", rows, "--json", "--model", model, "--profile", profile
        return CliRunner().invoke(main, list(map(str, arguments)))

    for model, profile in ("compact-12k", STORED), ("numbers", STORED.with_stem("numbers.3")):
        assert json.loads(evaluate(model, profile).stdout)["digit_error"] == 0
    assert "made for another model" in evaluate("gmm", STORED).stderr


def test_a_long_enrolment_gives_a_small_file_that_a_deployed_client_opens():
    model = load_model("compact-12k")
    codes = np.random.default_rng(0).integers(64, size=(20_000, 7), dtype=np.uint8)
    data = enroll(model, [[frames_of_codes(model.codec, codes, 1)]]).profile
    profile = Archive.from_bytes(data, "profile", 1, 256 << 10)  # As `enroll` of 0.1.0 does.
    assert 10_000 < len(enrolment_in(profile)) < 11_100


@given(st.lists(st.tuples(st.integers(2, 6), st.integers(1, 20), st.integers(0, 9)), min_size=1))
def test_kept_frames_come_back_as_they_were(runs):
    rng, parts, time = np.random.default_rng(0), [], 0
    for step, count, gap in runs:
        part = frames_of_codes(MODEL.codec, rng.integers(64, size=(count, 7), dtype=np.uint8), step)
        parts.append(part._replace(times=part.times + time))
        time += step * count + gap
    request = pb.EnrollRequest.FromString(request_to_keep([(joined(parts), "7")], MODEL.codec))
    np.testing.assert_equal(joined(*utterances_in(request, MODEL.codec)), joined(parts))


def test_frames_that_are_not_the_named_ones_are_never_fitted():
    """Or a caller could replace what the server remembers for someone else's profile."""
    (profile,) = profiles_in(STORED.read_bytes())
    with pytest.raises(InputError, match="does not match its hash"):
        refit(MODEL, replace(profile, meta={**profile.meta, "enrolment_hash": "0" * 32}))


def test_a_later_version_is_sent_whole_and_refused_by_name():
    (profile,) = profiles_in(STORED.read_bytes())
    later = replace(profile, meta={**profile.meta, "version": 3}).to_bytes()
    assert without_enrolment(later) == later
    with pytest.raises(InputError, match=r"version 3, .* upgrade digitwire"):
        MODEL.read_profile(later)
