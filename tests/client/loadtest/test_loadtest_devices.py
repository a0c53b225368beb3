import asyncio
import time
from dataclasses import replace

import jiwer
import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from client.proxy import Proxy
from digitwire_client.loadtest.capacity import find_capacity
from digitwire_client.loadtest.device import Device
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.report import edit_distance, make_report
from digitwire_client.loadtest.run import prepare, run_load
from digitwire_client.loadtest.speech import encode
from digitwire_client.transport.calling import call
from digitwire_client.transport.calling.call import Call
from digitwire_server.service.scheduling.governor import Governor
from digitwire_shared.codecs import default_codec
from digitwire_shared.v1 import recognizer_pb2 as pb
from service.harness import both_transports, serving, url_of


@pytest.fixture
def run(speak):
    def run(plan, on_second=lambda _: None):
        async def main():
            speech = encode(speak("407"), tuple("407"), default_codec(), [1, 2, 3, 4], 24)
            script = (await prepare(plan, None))._replace(speeches=[speech])
            return make_report(plan, script.speeches, await run_load(plan, script, on_second))

        return asyncio.run(main())

    return run


def test_each_device_has_its_own_connection(run):
    def count_connections(_moment):
        peers = [connection.raddr for connection in psutil.Process().net_connections()]
        counts.append(sum(stub.address.endswith(f":{peer.port}") for peer in peers if peer))

    counts = []
    with serving() as stub:
        run(Plan(stub.address, clients=5, duration=2, ramp=0), count_connections)
    assert max(counts) == 5


@both_transports
def test_stalls_keep_the_digits_and_disconnects_are_no_errors(run, transport):
    with serving(transport) as stub:
        plan = Plan(url_of(stub), clients=4, duration=0.1, ramp=0)
        stalled = run(replace(plan, stall_rate=1, stall_seconds=0.5))
        dropped = run(replace(plan, disconnect_rate=1))
    assert (stalled["stalls"], stalled["utterances"], stalled["digit_error_percent"]) == (4, 4, 0)
    assert (dropped["disconnects"], dropped["utterances"], dropped["errors"]) == (4, 0, 0)


@pytest.mark.parametrize("fault", [Proxy.stall, Proxy.cut])
def test_a_websocket_that_is_lost_is_replaced_and_the_speech_resent(run, monkeypatch, fault):
    monkeypatch.setattr(call, "_SILENT_SECONDS", 0.5)
    with serving("websocket") as stub, Proxy(stub.http_address) as proxy:
        plan = Plan(f"ws://{proxy.address}", clients=1, duration=0.1, ramp=0)
        report = run(plan, lambda moment: moment.second == 1 and fault(proxy))
    assert (report["utterances"], report["errors"], report["digit_error_percent"]) == (1, 0, 0)
    assert list(report["resends_by_status"]) == ["UNAVAILABLE"]


@pytest.mark.parametrize(("fixed", "steps"), [(False, ["2", "4"]), (True, ["2"])])
def test_devices_follow_advice_in_mid_stream_unless_they_opt_out(run, monkeypatch, fixed, steps):
    sent, heard, send, receive = [], [], Call.send, Device._receive

    async def send_and_await_advice(self, frames, last):
        sent.append(frames)
        await send(self, frames, last)
        while not (fixed or any(response.HasField("step_advice") for response in heard)):
            await asyncio.sleep(0.01)

    monkeypatch.setattr(Call, "send", send_and_await_advice)
    monkeypatch.setattr(Device, "_receive", lambda *a: heard.append(a[-1]) or receive(*a))
    with serving(overload_control=False) as stub:
        advice = property(lambda self: 4 if sent else 1, lambda self, value: None)
        monkeypatch.setattr(Governor, "min_step", advice, raising=False)
        report = run(Plan(stub.address, clients=1, duration=0.1, ramp=0, fixed_step=fixed))
    assert (report["utterances"], report["digit_error_percent"]) == (1, 0)
    assert list(report["messages_by_step"]) == steps


@both_transports
def test_the_timeline_counts_refusals(run, transport):
    with serving(transport, max_sessions=1) as stub:
        report = run(Plan(url_of(stub), clients=3, duration=0.1, ramp=0))
    assert sum(moment["refusals"] for moment in report["timeline"]) == report["errors"] == 2


def test_a_generator_that_falls_behind_says_so_and_counts_from_the_due_time(run, server_address):
    plan = Plan(server_address, clients=1, duration=0.1, ramp=0)
    report = run(plan, lambda moment: time.sleep(2.5 * (moment.second == 1)))
    assert report["generator_behind"] and report["final_latency_ms"]["p50"] > 400


@given(st.integers(0, 9000), st.lists(st.integers(1, 6), min_size=5, max_size=5))
def test_time_rises_however_the_step_changes(length, steps):
    speech = encode(np.zeros(length), (), default_codec(), list(set(steps)), 25)
    messages = [
        pb.RecognizeRequest.FromString(speech.messages[step][index].request).frames
        for index, step in enumerate(steps[: len(speech.messages[steps[0]])])
    ]
    times = [m.first_frame + m.step * n for m in messages for n in range(m.count)]
    assert all(0 < gap < 12 for gap in np.diff(times))
    assert [m.end_of_utterance for m in messages] == [False] * (len(messages) - 1) + [True]


@given(st.text("012", min_size=1, max_size=8), st.text("012", max_size=8))
def test_the_edit_distance_is_jiwers(reference, heard):
    assert edit_distance(reference, heard) == round(jiwer.cer(reference, heard) * len(reference))


@given(st.integers(0, 1200), st.integers(1, 2000), st.booleans())
def test_the_search_finds_a_planted_capacity(capacity, first, by_errors):
    async def trial(clients):
        over = clients > capacity
        return {
            "clients": clients,
            "utterances": 1,
            "errors": int(over and by_errors),
            "final_latency_ms": {"p99": 151 if over and not by_errors else 150},
            "generator_behind": False,
        }

    report = asyncio.run(find_capacity(trial, first, 1000, 150))
    assert min(capacity, 1000) / 1.05 <= report["capacity"] <= min(capacity, 1000)
    assert report["clients"] == max(1, report["capacity"]) and len(report["trials"]) < 20
