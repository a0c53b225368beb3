"""client/web/digitwire.js in Chromium, against a real server and the Python client."""

from collections import Counter

import numpy as np
import pytest
import soxr

import digitwire_client as dw
from client.proxy import Proxy
from client.web.driving import LENIENT, file_of, shop
from digitwire_client.transport.calling.encoder import Encoder
from digitwire_server.service.scheduling.governor import Governor
from digitwire_shared.bitstream import pack, unpack
from digitwire_shared.manifest import read_manifest
from digitwire_shared.manifest_audio import load_samples
from service.harness import CODEC, OpenCall, eventually, serving, settings
from service.http_client import fetch, recognize_path


def codes_of(sent):
    return np.concatenate([unpack(bytes(m["payload"]), m["count"], CODEC.field_bits) for m in sent])


@pytest.fixture
def python(server, monkeypatch):
    """python(samples, rate, **options): the Python client's result, and the fields it sent."""

    def encode(*arguments, real=Encoder.encode, **more):
        frames = real(*arguments, **more)
        sent.append({"payload": frames.payload, "count": frames.count})
        return frames

    def python(samples, rate=8000, **options):
        sent.clear()
        options = dw.Options(fixed_step=True, **options)
        return client.recognize(samples, rate=rate, options=options), codes_of(sent)

    sent = []
    monkeypatch.setattr(Encoder, "encode", encode)
    with dw.Client(server.address) as client:
        yield python


@pytest.mark.parametrize("step", range(1, 7))
def test_the_bits_and_the_result_are_the_python_clients(driver, python, speak, step):
    samples = np.pad(speak("4071958")[: -13 * step] + np.float32(0.05), 800)
    expected, codes = python(samples, step=step, min_confidence=0)
    result = driver.recognize(samples, step=step, **LENIENT)
    assert np.mean(codes_of(result["sent"]) == codes) > 0.999
    assert (result["digits"], result["heard"]) == (expected.digits, expected.heard)
    assert (result["start"], result["end"]) == (expected.start, expected.end)
    assert result["confidence"] == pytest.approx(expected.confidence, abs=0.01)
    assert result["payloadBits"] == expected.payload_bits
    assert [w["word"] for w in result["words"]] == [w.word for w in expected.words]


def test_a_refusal_has_the_python_clients_reason_and_warnings(driver, python, speak):
    samples, grammar = np.clip(30 * speak("40719"), -1, 1), "digits?length=4"
    expected = python(samples, grammar=grammar)[0]
    result = driver.recognize(samples, grammar=grammar)
    assert expected.reason and expected.heard and expected.warnings
    for name in ("status", "digits", "heard", "reason"):
        assert result[name] == getattr(expected, name)
    assert tuple(result["warnings"]) == expected.warnings
    assert driver.recognize(np.zeros(800))["status"] == "no-input"


@pytest.mark.parametrize("rate", [11025, 16000, 44100, 48000, 50001, 96000])
def test_any_rate_gives_nearly_the_same_bits_and_nothing_folds_down(driver, python, speak, rate):
    samples = soxr.resample(speak("4071"), 8000, rate)
    whistle = 0.05 * np.sin(2 * np.pi * 4300 * np.arange(len(samples)) / rate)
    result = driver.recognize(samples + whistle * np.hanning(len(samples)), rate, **LENIENT)
    ours, codes = codes_of(result["sent"]), python(samples, rate)[1]
    assert result["digits"] == "4071" and abs(len(ours) - len(codes)) <= 1
    assert np.mean(ours[: len(codes)] == codes[: len(ours)]) > 0.95


def test_files_as_people_save_them(driver, speak):
    samples = soxr.resample(speak("4071"), 8000, 44100)
    for file in (
        file_of(samples, 44100, "MP3"),
        file_of(np.c_[samples, -samples], 44100, "WAV", subtype="PCM_24"),
        file_of(np.c_[0 * samples, samples], 44100, "FLAC"),
        file_of(speak("4071"), 8000, "OGG", subtype="OPUS"),
    ):
        assert driver.recognize(file, **LENIENT)["digits"] == "4071"
    plain = driver.recognize(speak("4071"))["sent"]
    assert driver.recognize(file_of(speak("4071"), 8000, "WAV", subtype="FLOAT"))["sent"] == plain


def test_what_cannot_be_recognised_has_its_cause(driver, speak):
    whole = file_of(speak("4071"), 8000, "WAV")
    parties = np.c_[speak("40", after=2)[:20000], speak("71", before=1.4, after=1)[:20000]]
    for audio, options, code, cause in (
        (b"", {}, "UNREADABLE_AUDIO", "cannot read"),
        (whole[: len(whole) // 2], {}, "UNREADABLE_AUDIO", "shorter than its header"),
        (file_of(parties, 8000, "WAV"), {}, "UNREADABLE_AUDIO", "two channels"),
        ([0.1], {"commands": "cancel"}, "INVALID_ARGUMENT", "array"),
        (b"RIFF", {}, "UNREADABLE_AUDIO", "cannot read"),
        ([0.1, np.nan], {}, "UNREADABLE_AUDIO", "finite"),
        ([0.1], {"step": 7}, "INVALID_ARGUMENT", "step"),
        ([0.1], {"endpointSilence": -1}, "INVALID_ARGUMENT", "endpointSilence"),
        ([0.1], {"completeTimeout": 600}, "INVALID_ARGUMENT", "completeTimeout"),
        ([0.1], {"grammar": "digits?length=x"}, "INVALID_ARGUMENT", "length"),
        ([0.1], {"model": "nope"}, "NOT_FOUND", "'nope'"),
        ([0.1], {"model": "tied-posterior"}, "UNIMPLEMENTED", "cannot encode"),
        (np.tile(speak(""), 130), {"step": 6}, "OUT_OF_RANGE", "60 s"),
    ):
        error = driver.recognize(audio, **options)
        assert error["code"] == code and cause in error["message"]
    assert driver.listen(grammar="digits?length=x") == "INVALID_ARGUMENT"
    assert driver.log("states")[-1] == "idle"


def test_a_stream_sends_only_speech_and_any_chunks_give_the_same_bits(driver, speak):
    quiet = np.random.default_rng(1).normal(0, 3e-4, 15 * 8000)
    audio = [np.zeros(900), speak("4071", before=0.02), quiet, speak("958"), quiet]
    samples, sent = soxr.resample(np.concatenate(audio), 8000, 16000), []
    for sizes in ([400], np.random.default_rng(0).integers(1, 3000, 50).tolist()):
        driver.listen()
        driver.say(samples, sizes)
        assert driver.stop() == ["4071", "958"]
        assert driver.log("states") == ["starting", "listening", "finishing", "idle"]
        sent.append(codes_of(driver.log("sent")))
    assert np.array_equal(*sent) and len(sent[0]) / 50 < 13  # seconds, of 33
    assert driver.log("results")[1]["words"][0]["start"] == pytest.approx(
        sum(map(len, audio[:3])) / 8000 + 0.25, abs=0.2
    )


def test_a_call_ends_with_its_result_unless_the_grammar_wants_more(driver, speak, say16):
    driver.listen(grammar="digits?length=4")
    driver.say(say16("40", "71"))
    eventually(lambda: driver.log("results"))
    sent = len(codes_of(driver.log("sent")))
    driver.say(say16(""))
    assert driver.stop() == ["4071"] and len(codes_of(driver.log("sent"))) < sent + 25


@pytest.mark.parametrize("fault", ["cut", "stall"])
def test_a_lost_or_frozen_connection_loses_no_number_and_repeats_none(driver, server, say16, fault):
    with Proxy(server.http_address) as proxy:
        driver.open(proxy.address)
        driver.listen()
        first, second = np.array_split(say16("90210"), [16000])
        driver.say(np.concatenate((say16("4071"), first)))
        eventually(lambda: driver.log("results"))
        getattr(proxy, fault)()
        driver.say(np.concatenate((second, say16("", "", "26"))))
        eventually(lambda: len(driver.log("results")) >= 3)
        assert driver.stop() == ["4071", "90210", "26"]
    assert driver.log("states")[2:4] == ["reconnecting", "listening"] and not driver.log("errors")


def test_after_stop_a_server_that_stays_away_is_an_error(driver, proxy, say16):
    driver.open(proxy.address)
    driver.listen()
    proxy.go_away()
    driver.say(say16("4071"))
    driver.page.evaluate("hurry()")
    assert driver.stop() == []
    assert driver.log("errors") == ["UNAVAILABLE, speech dropped"]
    assert driver.log("states")[-1] == "idle"


def test_collect_gives_one_answer_or_no_input_or_an_error(driver, proxy, say16):
    driver.open(proxy.address)
    driver.ask(grammar="digits?length=3")
    driver.say(say16("958", "407"))
    assert driver.answer()["digits"] == "958"
    assert driver.log("states")[-1] == "idle" and len(driver.log("results")) == 1
    driver.ask(timeout=0.2)
    assert driver.answer()["status"] == "no-input"
    proxy.go_away()
    driver.ask()
    driver.page.evaluate("hurry()")
    assert driver.answer()["code"] == "UNAVAILABLE"


@pytest.mark.parametrize("begin", [0.42, 0.25], ids=["inside a word", "at a word"])
def test_a_speaker_who_began_before_collect_is_refused(driver, say16, begin):
    driver.ask()
    driver.say(say16("4071")[round(16000 * begin) :])
    answer = driver.answer()
    assert (answer["status"], answer["reason"], answer["digits"]) == ("no-match", "cut-off", "")


@pytest.mark.parametrize("how", ["context", "track"])
def test_no_part_of_an_interrupted_number_is_a_match(driver, speak, say16, how):
    driver.listen()
    driver.say(soxr.resample(speak("212", after=0.2), 8000, 16000))
    driver.page.evaluate("how => interrupt(how)", how)
    eventually(lambda: driver.log("results"))
    assert driver.log("states")[-1] == "interrupted"
    driver.page.evaluate("endInterruption()")
    eventually(lambda: driver.log("states")[-1] == "listening")
    driver.say(say16("555", "4071"))
    assert driver.stop() == ["", "", "4071"]
    assert [result["reason"] for result in driver.log("results")] == ["cut-off", "cut-off", ""]


def test_a_microphone_that_dies_between_two_digits_gives_no_match(driver, speak):
    driver.listen()
    driver.say(soxr.resample(speak("212", after=0.2), 8000, 16000))
    driver.page.evaluate("track.dispatchEvent(new Event('ended'))")
    assert eventually(lambda: driver.log("errors"))[0].startswith("NO_MICROPHONE")
    assert [(one["digits"], one["reason"]) for one in driver.log("results")] == [("", "cut-off")]


def test_a_full_server_is_waited_for_and_its_advice_followed(driver, say16, monkeypatch):
    with serving("websocket", max_sessions=1, overload_control=False) as stub:
        driver.open(stub.http_address)
        driver.listen()
        holder = OpenCall(stub, settings()).wait_until_admitted()
        monkeypatch.setattr(Governor, "min_step", property(lambda _: 4), raising=False)
        first, second = np.array_split(say16("407", "958"), [40_000])
        driver.say(first)
        eventually(lambda: "reconnecting" in driver.log("states"))
        holder.finish()
        eventually(lambda: driver.log("states")[-1] == "listening")
        driver.say(second)
        assert driver.stop() == ["407", "958"]
        assert {message["step"] for message in driver.log("sent")} == {2, 4}


def test_a_page_of_another_origin_needs_leave_and_its_token_stays_out_of_urls(driver, speak):
    urls, token = [], "s3cret/+?>>"
    driver.page.on("request", lambda request: urls.append(request.url))
    driver.page.on("websocket", lambda socket: urls.append(socket.url))
    with shop({}) as origin:
        driver.open(origin)
    with serving("websocket", tokens=(token,), allowed_origins=(f"http://{origin}",)) as stub:
        options = {"server": f"http://{stub.http_address}", **LENIENT}
        assert driver.recognize(speak("26"), token=token, **options)["digits"] == "26"
        assert driver.recognize(speak("26"), token="x", **options)["code"] == "UNAUTHENTICATED"
    with serving("websocket") as stub:
        refusal = driver.recognize(speak("26"), server=f"http://{stub.http_address}")
        assert refusal["code"] == "PERMISSION_DENIED" and "--allow-origin" in refusal["message"]
    assert any(url.startswith("ws:") for url in urls) and "s3cret" not in str(urls)


def test_on_real_speech_at_most_two_results_in_100_differ(driver, server, python, corpus):
    rows, differing = read_manifest(corpus / "dev-phones.jsonl"), Counter()
    for samples in map(load_samples, rows):
        expected = python(samples)[0]
        page = driver.recognize(file_of(samples, 8000, "WAV"))
        payload = pack(codes_of(page["sent"]), CODEC.field_bits)
        post = fetch(server.http_address, recognize_path(min_confidence=None), payload).json
        fast = driver.recognize(file_of(soxr.resample(samples, 8000, 48000), 48000, "WAV"))
        for name, result in {"page": page, "POST": post, "page at 48 kHz": fast}.items():
            same = result["status"] == expected.status and result["digits"] == expected.digits
            differing[name] += not same
            if not same:
                print(name, result["heard"], result["confidence"], "Python:", expected)
    print(f"of {len(rows)} results, these differ: {dict(differing)}")
    assert max(differing["page"], differing["POST"]) <= 0.02 * len(rows)
    assert differing["page at 48 kHz"] <= 0.06 * len(rows)  # other samples, so close calls may flip
