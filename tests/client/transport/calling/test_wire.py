"""What a stream puts on the wire."""

import asyncio
import threading

import numpy as np
import pytest
from grpc._cython import cygrpc
from hypothesis import given
from hypothesis import strategies as st

from client.proxy import Proxy
from digitwire_client import Options, Result, Word
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.run import prepare, run_load
from digitwire_client.loadtest.speech import encode
from digitwire_client.options import message_frames
from digitwire_client.transport.calling import call, writer
from digitwire_client.transport.calling.call import Call
from digitwire_client.transport.streaming import attempt
from digitwire_server.service.processes import grpc_methods
from digitwire_shared.codecs import default_codec
from digitwire_shared.results import result_from_wire, to_response
from digitwire_shared.v1 import recognizer_pb2 as pb
from service.harness import PATIENCE, OpenCall, serving, settings


@pytest.fixture
def sent(monkeypatch):
    """The requests written, as (request, may_wait, last)."""
    sent, write = [], writer.Writer.write

    async def noted(self, message, may_wait=False, last=False):
        sent.append((pb.RecognizeRequest.FromString(message), may_wait, last))
        await write(self, message, may_wait, last)

    monkeypatch.setattr(writer.Writer, "write", noted)
    return sent


@pytest.fixture
def in_step(monkeypatch):
    """Gives 40 ms chunks, each once the call waits for more: real time, at any speed."""
    wanted, gather = threading.Semaphore(0), attempt.Attempt._gather_message
    monkeypatch.setattr(attempt, "_OVERDUE", PATIENCE)

    async def asking(self):
        until = self._backlog.until

        async def counted(condition):
            await until(lambda: condition() or wanted.release())

        self._backlog.until = counted
        try:
            await gather(self)
        finally:
            del self._backlog.until

    monkeypatch.setattr(attempt.Attempt, "_gather_message", asking)

    def chunks(samples):
        yield samples[:1601]  # the conditioner's first estimate
        for start in range(1601, len(samples), 320):
            wanted.acquire(timeout=PATIENCE)
            yield samples[start : start + 320]

    return chunks


@pytest.mark.parametrize(
    ("partials", "message_ms", "frames"), [(False, None, 60), (True, None, 20), (False, 200, 10)]
)
def test_the_length_of_a_message(client, sent, in_step, speak, partials, message_ms, frames):
    options = Options(message_ms=message_ms, fixed_step=True)
    chunks = in_step(speak("40719584071958"))
    list(client.stream(chunks, rate=8000, options=options, partials=partials))
    assert np.median([request.frames.count for request, *_ in sent[1:-1]]) == frames


def test_long_messages_do_not_hold_a_result_back(client, sent, in_step, speak):
    options = Options(message_ms=4000, fixed_step=True)
    (result,) = client.stream(in_step(speak("25", after=4)), rate=8000, options=options)
    ends = [(r.frames.first_frame + 2 * r.frames.count) / 100 for r, *_ in sent[1:]]
    assert min(end for end in ends if end >= result.end) < result.end + 0.4


def test_a_simulated_device_sends_what_the_client_does(client, sent, in_step, speak):
    samples = speak("40719")

    async def load(plan):
        speech = encode(samples, (), default_codec(), [2], message_frames(None, False))
        await run_load(plan, (await prepare(plan, None))._replace(speeches=[speech]))

    client.recognize(
        in_step(samples), rate=8000, options=Options(min_confidence=0, fixed_step=True)
    )
    real = sent.copy()
    sent.clear()
    address = client._engine.link_for("")[0].route.address
    asyncio.run(load(Plan(address, 1, 0.1, 0, partials=False, fixed_step=True)))
    assert sent[0] == real[0] and [flags for _, *flags in sent] == [flags for _, *flags in real]
    for (simulated, *_), (request, *_) in zip(sent, real, strict=True):
        assert simulated.frames.count == pytest.approx(request.frames.count, abs=2)


def test_a_healthy_call_adds_little_to_its_payload(server_address, monkeypatch):
    async def load(plan):
        script = await prepare(plan, None)
        before = proxy.bytes_sent
        tally = await run_load(plan, script)
        return proxy.bytes_sent - before - tally.payload_bits // 8, len(tally.latencies)

    monkeypatch.setattr(call, "_LATE_SECONDS", PATIENCE)
    with Proxy(server_address) as proxy:
        overhead, results = asyncio.run(load(Plan(proxy.address, 1, 0.1, 0, partials=False)))
    assert results == 1 and 300 < overhead < 540  # 340 bytes set the connection up


@pytest.mark.parametrize("joined", [True, False])
def test_writes_are_joined_where_grpc_allows_it(client, pin_file, monkeypatch, joined):
    public, write = [], writer.grpc.aio._call.StreamStreamCall.write
    monkeypatch.setattr(
        writer.grpc.aio._call.StreamStreamCall,
        "write",
        lambda self, message: public.append(message) or write(self, message),
    )
    if not joined:
        monkeypatch.delattr(cygrpc, "WriteFlag")
    assert client.recognize(pin_file).digits == "4071"
    assert bool(public) != joined


def test_a_refusal_does_not_wait_for_settings_that_wait_for_frames(monkeypatch):
    async def load(plan):
        return await run_load(plan, await prepare(plan, None))

    async def never(*arguments, **flags):
        await asyncio.Future()

    monkeypatch.setattr(grpc_methods, "_SETTINGS_SECONDS", 10 * PATIENCE)
    monkeypatch.setattr(Call, "send", never)
    with serving(max_sessions=1) as stub:
        holder = OpenCall(stub, settings()).wait_until_admitted()
        tally = asyncio.run(load(Plan(stub.address, 1, 0.1, 0)))
        holder.finish()
    assert tally.errors == {"RESOURCE_EXHAUSTED": 1}


_FRAMES = st.integers(0, 5000)
_NAMES = st.sampled_from(["zero", "oh", "seven", "twenty", "7", "it's", "two words"])


@given(st.lists(st.tuples(_NAMES, _FRAMES, _FRAMES, st.floats(0, 1, width=32))), st.booleans())
def test_packing_the_words_loses_nothing(rows, in_order):
    times = [time / 100 for _, *pair, _ in rows for time in pair]
    times = sorted(times) if in_order else times
    words = tuple(Word(row[0], *times[2 * n : 2 * n + 2], row[3]) for n, row in enumerate(rows))
    result = Result("match", "12.5", 0.5, words, end=50)
    assert result_from_wire(to_response(result, packed_words=True).result) == result


def test_packed_words_are_smaller_and_only_for_those_who_ask():
    result = Result("match", words=tuple(Word("seven", n, n + 0.5, 0.9) for n in range(10)))
    plain, packed = to_response(result), to_response(result, packed_words=True)
    assert len(plain.result.words) == 10 and packed.ByteSize() < plain.ByteSize() / 2
