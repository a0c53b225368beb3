import asyncio
import threading
from collections import Counter
from itertools import chain, count, repeat

import grpc
import pytest
from grpc import StatusCode

from digitwire_server.service.calls import recognizer
from digitwire_server.service.scheduling import batcher, constants
from digitwire_shared.v1.recognizer_pb2_grpc import RecognizerStub
from service.harness import (
    PATIENCE,
    OpenCall,
    both_transports,
    eventually,
    failure,
    filler,
    frames,
    recognize,
    serving,
    settings,
)


def admits(stub, **options):
    try:
        return recognize(stub, [settings()], **options) == [""]
    except grpc.RpcError as error:
        assert error.code() == StatusCode.RESOURCE_EXHAUSTED
        return False


@both_transports
def test_a_full_server_refuses_and_a_cancelled_call_frees_its_place(transport, pin):
    with serving(transport, max_sessions=2) as stub:
        first, second = (OpenCall(stub, settings()).wait_until_admitted() for _ in range(2))
        assert not admits(stub)
        first.responses.cancel()
        eventually(lambda: admits(stub))
        second.send(*pin[1:])
        assert second.finish() == ["4071"]


@both_transports
def test_each_token_has_its_own_limit(transport):
    one, other = ({"metadata": [("authorization", f"Bearer {token}")]} for token in "ab")
    with serving(transport, tokens=("a", "b"), max_sessions_per_token=1) as stub:
        call = OpenCall(stub, settings(), **one).wait_until_admitted()
        assert not admits(stub, **one)
        assert admits(stub, **other)
        call.finish()
        assert admits(stub, **one)


def test_every_call_of_a_burst_gets_a_proper_status():
    async def burst(address):
        async with grpc.aio.insecure_channel(address) as channel:
            calls = [RecognizerStub(channel).Recognize() for _ in range(2000)]
            codes = [asyncio.ensure_future(call.code()) for call in calls]
            refused = asyncio.as_completed(codes, timeout=PATIENCE)
            return Counter([await next(refused) for _ in range(1990)])

    with serving(max_sessions=10, idle_seconds=PATIENCE) as stub:
        assert asyncio.run(burst(stub.address)) == {StatusCode.RESOURCE_EXHAUSTED: 1990}


@both_transports
def test_near_the_limit_a_larger_step_is_asked_for_and_then_lifted(transport, monkeypatch):
    def advice_to(call):
        call.send(frames(end_of_utterance=True))
        steps = []
        while (response := next(call.responses)).HasField("step_advice"):
            steps.append(response.step_advice.min_step)
        return steps

    monkeypatch.setattr(constants, "WINDOW_SECONDS", 0.03)
    with serving(transport, max_sessions=4) as stub:
        follower, fixed = OpenCall(stub, settings()), OpenCall(stub, settings(fixed_step=True))
        assert advice_to(follower) == []
        crowd = [OpenCall(stub, settings()).wait_until_admitted() for _ in range(2)]
        eventually(lambda: 4 in advice_to(follower))
        assert advice_to(fixed) == advice_to(fixed) == []
        for call in crowd:
            call.finish()
        eventually(lambda: 1 in advice_to(follower))


@pytest.mark.parametrize(
    ("transport", "messages"),
    [("grpc", 0), ("grpc", 1), ("grpc", 2), ("websocket", 1), ("websocket", 2)],
)
def test_a_silent_client_is_ended(transport, messages):
    requests = [settings(), filler(0, 12)][:messages]
    with serving(transport, idle_seconds=0.2) as stub:
        call = OpenCall(stub, *requests)
        status = failure(lambda: list(call.responses))
    assert status == (StatusCode.DEADLINE_EXCEEDED, "the client sent nothing for 0.2 s")


@both_transports
def test_the_limits_are_settings(transport):
    with serving(
        transport, max_utterance_seconds=1, max_gap_seconds=0.1, max_message_bytes=2000
    ) as stub:
        for requests, cause in (
            ([filler(0, 60)], "longer than 1 s"),
            ([filler(0, 1), filler(20, 1)], "limit of 0.1 s"),
            ([filler(0, 400)], "2000"),
        ):
            assert cause in failure(lambda r=requests: recognize(stub, [settings(), *r]))[1]


def test_a_client_that_never_reads_loses_its_place():
    endless = chain([settings()], repeat(frames(end_of_utterance=True)))
    small_window = [("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)]
    with (
        serving(max_sessions=1, idle_seconds=2) as stub,
        grpc.insecure_channel(stub.address, small_window) as channel,
    ):
        responses = RecognizerStub(channel).Recognize(endless, timeout=PATIENCE)
        next(responses)
        assert not admits(stub)
        eventually(lambda: admits(stub))
        status = failure(lambda: list(responses))
    assert status == (StatusCode.DEADLINE_EXCEEDED, "the client read nothing for 2 s")


@both_transports
def test_fast_senders_are_held_back_and_take_turns_with_the_others(transport, pin, monkeypatch):
    floods_in_batch, queued = [], []

    def advance(sessions, max_frames, real=batcher.advance_first_pass):
        floods = [session for session in sessions if session.options.continuous]
        floods_in_batch.append(len(floods))
        queued.extend(session.queued_frames for session in floods)
        return real(sessions, max_frames)

    monkeypatch.setattr(batcher, "advance_first_pass", advance)
    with serving(transport) as stub:
        for _ in range(4):
            endless = (filler(4000 * n, 2000) for n in count())
            call = stub.Recognize(chain([settings(continuous=True)], endless), timeout=PATIENCE)
            threading.Thread(target=failure, args=(lambda call=call: list(call),)).start()
        eventually(lambda: len(queued) > 40)
        assert recognize(stub, pin) == ["4071"]
    assert max(floods_in_batch) <= 2  # the tail of one message, and the next flood
    assert max(queued) <= 2000


@both_transports
def test_other_calls_go_on_while_a_large_grammar_is_built(transport, pin, monkeypatch):
    started, may_finish = threading.Event(), threading.Event()

    def parse_grammar(text, words, real=recognizer.parse_grammar):
        if text:
            started.set()
            may_finish.wait(PATIENCE)
        return real(text, words)

    monkeypatch.setattr(recognizer, "parse_grammar", parse_grammar)
    with serving(transport) as stub:
        large = OpenCall(stub, settings(grammar="list:4071" + ",123456" * 5000), *pin[1:])
        assert started.wait(PATIENCE)
        assert recognize(stub, pin) == ["4071"]
        may_finish.set()
        assert large.finish() == ["4071"]
