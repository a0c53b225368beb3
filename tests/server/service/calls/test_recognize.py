from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from grpc import StatusCode

from digitwire_server.model import load_model, shipped_names
from digitwire_server.service.embedded import embedded_server
from digitwire_server.service.scheduling import batcher
from digitwire_shared.codecs import codec_from_bytes
from digitwire_shared.errors import InputError, UnknownModelError
from digitwire_shared.v1 import recognizer_pb2 as pb
from service.harness import (
    CODEC,
    MODEL,
    OpenCall,
    both_transports,
    connect,
    encode,
    failure,
    filler,
    frames,
    recognize,
    results_of,
    settings,
)

INVALID, TOO_LONG = StatusCode.INVALID_ARGUMENT, StatusCode.OUT_OF_RANGE
BAD_CALLS = {
    "nothing": ([], INVALID, "before its settings"),
    "frames first": ([filler(0, 4)], INVALID, "before the settings"),
    "empty first": ([pb.RecognizeRequest()], INVALID, "must hold the settings"),
    "empty later": ([settings(), pb.RecognizeRequest()], INVALID, "neither"),
    "settings twice": ([settings(), settings()], INVALID, "twice"),
    "model": ([settings(model="nope")], StatusCode.NOT_FOUND, "'nope'"),
    "codec": ([settings(codec_hash="00")], StatusCode.FAILED_PRECONDITION, CODEC.hash),
    "no codec": ([settings(codec_hash="")], INVALID, "codec_hash"),
    "grammar": ([settings(grammar="digits?length=x")], INVALID, "length"),
    "long grammar": ([settings(grammar="list:" + "1," * 10_001)], INVALID, "10,000"),
    "method": ([settings(frame_rate_method="magic")], INVALID, "magic"),
    "incomplete": ([settings(incomplete_timeout_ms=30_001)], INVALID, "incomplete timeout"),
    "confidence": ([settings(min_confidence=float("nan"))], INVALID, "min_confidence"),
    "profile": ([settings(speaker_profile=b"junk")], INVALID, "profile"),
    "step 0": ([settings(), filler(0, 4, step=0)], INVALID, "D must be"),
    "step 7": ([settings(), filler(0, 4, step=7)], INVALID, "D must be"),
    "truncated": ([settings(), frames(step=2, count=9, payload=b"abc")], INVALID, "truncated"),
    "backwards": ([settings(), filler(50, 4), filler(0, 4)], INVALID, "time must rise"),
    "gap": ([settings(), filler(0, 4), filler(900, 4)], TOO_LONG, "gap"),
    "length": ([settings(), filler(0, 3100)], TOO_LONG, "60 s"),
    "size": ([settings(), filler(0, 200_000)], StatusCode.RESOURCE_EXHAUSTED, "larger than max"),
}


def call_to(name, samples, step=2, **fields):
    codec = load_model(name).codec
    return [
        settings(model=name, codec_hash=codec.hash, **fields),
        *encode(samples, step, 12, codec),
    ]


@pytest.mark.parametrize("case", BAD_CALLS)
@both_transports
def test_bad_input_gets_its_status_and_the_server_carries_on(stub, transport, pin, case):
    requests, code, cause = BAD_CALLS[case]
    if transport == "websocket" and case.startswith("empty"):  # which there ends the client's side
        requests = [*requests[:-1], pb.End(code=1)]  # to a request, an unknown field
    status = failure(lambda: recognize(stub, requests))
    assert status[0] == code and cause in status[1]
    assert recognize(stub, pin) == ["4071"]


def test_bytes_that_are_no_message_are_invalid(stub):
    stream = stub.channel.stream_stream("/digitwire.v1.Recognizer/Recognize")
    assert failure(lambda: list(stream(iter([b"\xff\xff"]))))[0] == INVALID
    for method in ("GetCodec", "ListModels", "Enroll"):
        unary = stub.channel.unary_unary(f"/digitwire.v1.Recognizer/{method}")
        assert failure(lambda unary=unary: unary(b"\xff\xff"))[0] == INVALID


@pytest.mark.parametrize("size", [1, 12, 1000])
@both_transports
def test_any_size_of_message_gives_the_same_digits(stub, speak, size):
    assert recognize(stub, [settings(), *encode(speak("90210"), size=size)]) == ["90210"]


@both_transports
def test_partial_results_come_while_the_call_is_open(stub, pin):
    call = OpenCall(stub, settings(partial_results=True), *pin[1:])
    assert next(call.responses).partial.digits.startswith("4")
    assert call.finish() == ["4071"]


@both_transports
def test_a_call_without_frames_is_no_input(stub):
    (result,) = results_of(stub.Recognize(iter([settings()])))
    assert result.status == pb.Result.NO_INPUT


@both_transports
def test_a_continuous_call_in_one_message_gets_every_result(stub, speak):
    numbers = ["4071", "958", "26"] * 4
    samples = np.concatenate([speak(number, after=2) for number in numbers])
    assert recognize(stub, [settings(continuous=True), *encode(samples, size=10**6)]) == numbers


@both_transports
def test_results_before_a_bad_message_are_not_lost(stub, pin):
    responses = stub.Recognize(iter([*pin, frames(end_of_utterance=True), filler(0, 4)]))
    assert next(responses).result.digits == "4071"
    assert failure(lambda: next(responses))[0] == INVALID


@both_transports
def test_concurrent_calls_get_their_own_results(stub, speak):
    numbers = [f"{n * 7919 % 1000:03}" for n in range(24)]
    calls = [
        call_to(shipped_names()[n % 2], speak(number), step=1 + n % 3)
        for n, number in enumerate(numbers)
    ]
    alone = [recognize(stub, call) for call in calls]
    assert len({digits for (digits,) in alone}) > 20
    with ThreadPoolExecutor(len(calls)) as pool:
        assert list(pool.map(lambda call: recognize(stub, call), calls)) == alone


@both_transports
def test_a_list_of_ten_thousand_strings(stub, pin):
    grammar = "list:" + ",".join(f"{n:04}" for n in range(10_000))
    assert recognize(stub, [settings(grammar=grammar), *pin[1:]]) == ["4071"]


@both_transports
def test_a_crash_in_a_batch_tells_the_client_nothing_and_is_survived(stub, pin, monkeypatch):
    def crash(*_):
        raise ValueError("secret")

    with monkeypatch.context() as patch:
        patch.setattr(batcher, "advance_first_pass", crash)
        code, message = failure(lambda: recognize(stub, pin))
    assert code == StatusCode.INTERNAL and "secret" not in message
    assert recognize(stub, pin) == ["4071"]


def test_every_shipped_model_is_listed_with_its_codec(stub):
    models = stub.ListModels(pb.ListModelsRequest()).models
    assert [model.name for model in models] == shipped_names()
    for model in models:
        reply = stub.GetCodec(pb.GetCodecRequest(model=model.name))
        assert codec_from_bytes(reply.codec_file).hash == reply.codec_hash == model.codec_hash
        assert model.model_hash == load_model(model.name).hash


def test_a_model_file_is_served_by_its_name_and_never_by_a_path(tmp_path, pin):
    path = tmp_path / "mine.model"
    load_model(MODEL).save(path)
    with embedded_server([str(path)]) as address, connect(address) as stub:
        assert recognize(stub, [settings(model=MODEL), *pin[1:]]) == ["4071"]
        request = pb.GetCodecRequest(model=str(path))
        assert failure(lambda: stub.GetCodec(request))[0] == StatusCode.NOT_FOUND


def test_an_unknown_or_damaged_model_does_not_start(tmp_path):
    with pytest.raises(UnknownModelError), embedded_server(["nope"]):
        pass
    path = tmp_path / "cut.model"
    path.write_bytes(load_model(MODEL).to_bytes()[:-100])
    with pytest.raises(InputError, match=r"cut\.model"), embedded_server([str(path)]):
        pass


def enrolment(model, requests):
    utterance = pb.EnrollRequest.Utterance(frames=[request.frames for request in requests])
    return pb.EnrollRequest(model=model.name, codec_hash=model.codec_hash, utterances=[utterance])


def test_enrolment_gives_a_profile_or_says_why_not(stub, speak):
    for model in stub.ListModels(pb.ListModelsRequest()).models:
        request = enrolment(model, call_to(model.name, speak("0123456789" * 2))[1:])
        if model.accepts_profiles:
            profile = stub.Enroll(request).speaker_profile
            call = call_to(model.name, speak("4071"), speaker_profile=profile)
            assert recognize(stub, call) == ["4071"]
        else:
            assert failure(lambda request=request: stub.Enroll(request))[0] == INVALID


def test_an_enrolment_is_limited_by_its_span_with_gaps(stub):
    model = stub.ListModels(pb.ListModelsRequest()).models[0]
    request = enrolment(model, [filler(0, 4), filler(1 << 40, 4)])
    assert failure(lambda: stub.Enroll(request))[0] == TOO_LONG
