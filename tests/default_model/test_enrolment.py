"""`digitwire enroll` with the default model, and its profiles."""

import json
import shutil
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from click.testing import CliRunner

from digitwire_client.commands import enroll as command
from digitwire_client.commands.prompts import NUMBERS
from digitwire_server.acoustic.block_speakers import Twin, read_shifts
from digitwire_server.acoustic.features import FeatureStream
from digitwire_server.model import earlier_weights, load_model
from digitwire_server.model.profiles import write_profile
from digitwire_server.recognition.enrolment import enroll
from digitwire_server.recognition.inbox import decode_frames
from digitwire_server.recognition.session import Options, Session
from digitwire_shared.cli import main
from digitwire_shared.errors import InputError
from digitwire_shared.profiles import profiles_in, without_enrolment
from digitwire_training.common.synthetic import synthesise
from digitwire_training.evaluation.decoding import decode, run_sessions
from digitwire_training.evaluation.sets import TestSet, encode

MODEL = load_model("numbers-fast")  # A profile adapts the first pass alone.
VERSION_2 = Path(__file__).parents[1] / "fixtures/v2"


@pytest.fixture
def run(server_address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def run(*arguments, server=server_address):
        return CliRunner().invoke(main, [*arguments, "--server", server], catch_exceptions=False)

    return run


def manifest(path, speak, rows):
    lines = []
    for index, (said, text) in enumerate(rows):
        soundfile.write(path / f"{index}.wav", speak(said), 8000)
        lines.append(json.dumps({"audio_filepath": f"{index}.wav", "text": text}))
    (path / "rows.jsonl").write_text("\n".join(lines))
    return "rows.jsonl"


def random_profile(seed):
    layers, _, units = MODEL.acoustic.arrays["taps"].shape
    shifts = np.random.default_rng(seed).integers(-31, 32, (layers, units), np.int8)
    return write_profile(MODEL, {"shifts": shifts, "steps": np.full(layers, 0.02, np.float32)})


def test_files_alone_make_a_small_profile(run, speak, tmp_path):
    soundfile.write("me.wav", speak("0123456789"), 8000)
    for model in (), ("--model", "compact-12k"):
        run("enroll", "me.wav", "--out", "me", *model)
        assert (tmp_path / "me").stat().st_size < 16_000
        plain, adapted = (
            json.loads(run("recognize", "me.wav", "--json", *model, *profile).stdout)
            for profile in ((), ("--profile", "me"))
        )
        assert adapted["digits"] == "0123456789"
        assert adapted["words"] != plain["words"]


def test_transcripts_teach_a_voice_that_the_model_does_not_know(run, speak, tmp_path):
    def deep(digits):
        return soxr.resample(speak(digits), 8000, 12_000)

    rows = manifest(tmp_path, deep, [(number, number) for number in NUMBERS])
    assert "wrote me" in run("enroll", "--manifest", rows, "--out", "me").stderr
    assert len(without_enrolment((tmp_path / "me").read_bytes())) < 3000
    soundfile.write("pin.wav", deep("3186470295"), 8000)
    plain, adapted = (
        json.loads(run("recognize", "pin.wav", "--json", "--model=numbers-fast", *profile).stdout)
        for profile in ((), ("--profile", "me"))
    )
    assert (plain["digits"], adapted["digits"]) == ("", "3186470295")


def test_thirty_real_digits_take_away_a_third_of_the_errors(corpus):
    everyone = TestSet.read(corpus / "dev-trimmed.jsonl").recordings
    own = [recording for recording in everyone if recording.speaker == "fsdd-nicolas"]
    given, rest = TestSet("", own[::3][:30]), TestSet("", own[1::3] + own[2::3])
    utterances = [[decode_frames(MODEL.codec, one)] for one in given.encoded(MODEL.codec, 1)]
    profile, _ = enroll(MODEL, utterances, [recording.words[0] for recording in given.recordings])
    before, after = (
        decode(MODEL, rest, options=Options(min_confidence=0, profile=one)).errors().digit_error
        for one in (b"", profile)
    )
    assert after < before * 2 / 3


@pytest.mark.parametrize("has_transcripts", [True, False])
def test_a_profile_takes_away_a_quarter_of_strangers_errors(corpus, has_transcripts):
    everyone, errors = TestSet.read(corpus / "dev-strangers.jsonl").recordings, np.zeros(2)
    for speaker in "course3", "course4":
        own = [recording for recording in everyone if recording.speaker == speaker]
        given = TestSet("", own[::8])
        rest = TestSet("", [recording for index, recording in enumerate(own) if index % 8])
        utterances = [[decode_frames(MODEL.codec, one)] for one in given.encoded(MODEL.codec, 2)]
        told = ["".join(recording.symbols) for recording in given.recordings] * has_transcripts
        for index, profile in enumerate((b"", enroll(MODEL, utterances, told).profile)):
            found = decode(MODEL, rest, options=Options(min_confidence=0, profile=profile)).errors()
            errors[index] += found.digit_error * found.words
    assert errors[1] <= 0.75 * errors[0]


def test_a_profile_does_not_turn_talk_into_digits(corpus):
    everyone = TestSet.read(corpus / "dev-strangers.jsonl").recordings
    given = TestSet("", [row for row in everyone if row.speaker == "course4"][:5])
    utterances = [[decode_frames(MODEL.codec, one)] for one in given.encoded(MODEL.codec, 2)]
    profile, _ = enroll(MODEL, utterances, ["".join(row.symbols) for row in given.recordings])
    talk = TestSet.read(corpus / "dev-talk.jsonl")
    before, after = (
        decode(MODEL, talk, options=Options(profile=one)).outcomes().wrong for one in (b"", profile)
    )
    assert after <= before + 1


def test_a_manifest_of_several_speakers_is_refused(run, speak, tmp_path):
    rows = tmp_path / manifest(tmp_path, speak, [("407", "407")] * 3)
    lines = [json.loads(line) for line in rows.read_text().splitlines()]
    for line, speaker in zip(lines, ("Ann", "ann", "Bo"), strict=True):
        line["speaker"] = speaker
    rows.write_text("\n".join(map(json.dumps, lines)))
    result = run("enroll", "--manifest", str(rows), "--out", "me")
    assert result.exit_code == 1 and "names 2 speakers ('ann', 'Bo')" in result.stderr
    assert not (tmp_path / "me").exists()


@pytest.mark.skipif(not shutil.which("flite"), reason="needs the flite synthesiser")
def test_signs_points_and_ids_do_not_fail_an_enrolment():
    rows = [
        ("minus twelve point five", "minus twelve point five", 3),
        ("negative forty", "-40", 2),
        ("zero point two five", "0.25", 3),
        ("bravo four seven two", "B472", 0),
    ]
    said = [encode(synthesise(text, "rms"), MODEL.codec, 2) for text, _, _ in rows]
    utterances = [[decode_frames(MODEL.codec, one)] for one in said]
    findings = enroll(MODEL, utterances, [told for _, told, _ in rows]).findings
    assert [finding.digits for finding in findings] == [digits for _, _, digits in rows]


def test_the_prompt_asks_again_until_it_hears_each_number(run, speak, monkeypatch):
    talk = soundfile.read(VERSION_2.with_name("sentence.flac"), dtype="float32")[0]
    talk += np.random.default_rng(1).normal(0, 3e-4, len(talk))
    first, *rest = (speak(number, before=0.7, after=1.6) for number in NUMBERS)
    quiet = speak("", before=0.7, after=1.6)
    said = [quiet[:4000], talk, quiet, speak("803803", before=0.7, after=1.6), first, *rest]
    chunks = np.array_split(np.concatenate(said), 1000)
    monkeypatch.setattr(command, "Microphone", lambda device: nullcontext(chunks))
    shown = run("enroll", "--prompt", "--out", "me").stderr
    assert "heard no number" in shown and "heard 8 0 3 8 0 3. Please read it again" in shown
    assert shown.count("1 of 6") == 3 and "6 of 6:   2 5 1 8 4\nheard 2 5 1 8 4\n" in shown
    assert "wrote me for numbers:" in shown and "learnt from 30 digits" in shown


def test_transcripts_that_slipped_by_a_row_are_refused(run, speak, tmp_path):
    rows = manifest(tmp_path, speak, pairwise(NUMBERS))
    result = run("enroll", "--manifest", rows, "--out", "me")
    assert result.exit_code == 1 and "recording 2 says 58263, not 93046" in result.stderr
    assert not (tmp_path / "me").exists()


def test_a_row_that_says_something_else_is_named_and_left_out(run, speak, tmp_path):
    rows = [("40719", "40719"), ("803", "25"), ("58263", "58263")]
    shown = run("enroll", "--manifest", manifest(tmp_path, speak, rows), "--out", "me").stderr
    assert "rows.jsonl, line 2: left out, since it says 803, not two five" in shown
    assert "learnt from 10 digits: about 30 help more" in shown


def test_real_voices_that_are_misheard_are_kept(corpus):
    children = TestSet.read(corpus / "dev-children.jsonl")
    utterances = [[decode_frames(MODEL.codec, one)] for one in children.encoded(MODEL.codec, 2)]
    told = [" ".join(recording.words) for recording in children.recordings]
    assert sum(f.contradicted for f in enroll(MODEL, utterances, told).findings) <= 2
    with pytest.raises(InputError, match="transcript's number"):
        enroll(MODEL, utterances, told[1:] + told[:1])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("", "one two")], "no recording holds its transcript's number"),
        ([("1", "1"), ("1", "1" * 33)], "transcript 2 is too long"),
    ],
)
def test_a_manifest_that_cannot_teach_is_refused(run, speak, tmp_path, rows, message):
    result = run("enroll", "--manifest", manifest(tmp_path, speak, rows), "--out", "me")
    assert message in result.stderr and not (tmp_path / "me").exists()


def test_one_source_of_speech_is_needed(run):
    assert "give one of" in run("enroll", "--out", "me").stderr
    assert "give one of" in run("enroll", "a.wav", "--prompt", "--out", "me").stderr


def test_sessions_with_different_profiles_share_a_batch(speak):
    options = [
        Options(min_confidence=0, profile=p) for p in (random_profile(0), b"", random_profile(1))
    ]
    message = encode(speak("4071"), MODEL.codec, 2)
    together = run_sessions([Session(MODEL, one) for one in options], [message] * 3)
    assert together == [run_sessions([Session(MODEL, one)], [message])[0] for one in options]
    assert len({result.words for result in together}) == 3


@pytest.mark.parametrize("name", ["shifts", "steps"])
@pytest.mark.parametrize("change", [lambda a: a[1:], lambda a: a * 1e9])
def test_a_damaged_profile_never_reaches_the_kernels(name, change):
    (profile,) = profiles_in(random_profile(0))
    damaged = replace(profile, arrays={**profile.arrays, name: change(profile.arrays[name])})
    with pytest.raises(InputError, match="profile is damaged"):
        Session(MODEL, Options(profile=damaged.to_bytes()))


def test_the_twin_scores_as_the_server_does_and_has_the_true_gradient(speak):
    acoustic, rng = MODEL.acoustic, np.random.default_rng(0)
    frames = decode_frames(MODEL.codec, encode(speak("47"), MODEL.codec, 2))
    inputs, twin = FeatureStream(acoustic.recipe).push(frames, True)[1], Twin(acoustic.arrays)
    profile = MODEL.read_profile(random_profile(0))
    stream, shifts = acoustic.open(profile), read_shifts(profile, twin.shape)
    served = acoustic.score([stream], [stream.push(frames, True)[1]]) - acoustic.arrays["offsets"]
    logits = twin.forward([inputs[:9], inputs], shifts)[18:]
    assert np.abs(served[:, :-1] - logits[: len(served)]).mean() < 0.1

    pull, direction = rng.normal(size=logits.shape), rng.normal(size=twin.shape)
    twin.forward([inputs], shifts)
    slope = (twin.backward(pull) * direction).sum()
    up, down = (twin.forward([inputs], shifts + d * direction) for d in (1e-4, -1e-4))
    assert slope == pytest.approx(((up - down) * pull).sum() / 2e-4, rel=0.05)


def test_a_profile_made_for_an_earlier_release_is_served(run, speak):
    profile = VERSION_2.with_name("profiles") / "numbers.3.profile"
    with pytest.raises(InputError, match="enroll again"):
        MODEL.read_profile(profile.read_bytes())
    soundfile.write("me.wav", speak("4717"), 8000)
    assert run("recognize", "me.wav", "--profile", str(profile)).stdout.split() == ["4717"]


def test_a_users_own_model_has_no_earlier_weights():
    assert len(earlier_weights(default := load_model("numbers"))) == 1
    assert not earlier_weights(replace(default, description="Mine, under the same name"))
