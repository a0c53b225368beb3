"""The order in which sessions are decoded, and how much at a time."""

import asyncio
from types import SimpleNamespace

import pytest

from digitwire_server.recognition.inbox import Inbox
from digitwire_server.recognition.options import Options
from digitwire_server.service.scheduling import batcher, constants
from digitwire_server.service.scheduling.finals import Finals
from digitwire_server.service.scheduling.ticket import Ticket
from digitwire_server.service.telemetry.counters import CounterTable
from digitwire_shared.v1 import recognizer_pb2 as pb


def ticket_of(name, frames, patient=False):
    session = SimpleNamespace(name=name, queued_frames=frames, queued_span=2 * frames)
    return Ticket(session, -100.0, lambda events: False, None, patient, step=2)


def batches_of(monkeypatch, submissions):
    batches = []

    def advance(sessions, _most):
        batches.append([session.name for session in sessions])
        return [[]] * len(sessions)

    async def run():
        row = CounterTable(1, 0).row(0)
        line = batcher.Batcher([], row, Finals(row, may_drop=True))
        for ticket, urgent in submissions:
            line.submit(ticket, urgent)
        async with asyncio.timeout(30):
            while sum(map(len, batches)) < len({ticket for ticket, _ in submissions}):
                await asyncio.sleep(0.001)

    monkeypatch.setattr(batcher, "advance_first_pass", advance)
    monkeypatch.setattr(constants, "BATCH_WORK", 300)
    monkeypatch.setattr(constants, "BATCH_SECONDS", 1e-9)
    monkeypatch.setattr(constants, "SLICE_SPAN", 1000)
    asyncio.run(run())
    return batches


def test_patient_frames_give_way_until_their_utterance_ends(monkeypatch):
    first, second, ending = (ticket_of(name, 60, True) for name in ("first", "second", "ending"))
    waiting = [(ticket, False) for ticket in (first, second, ending, ticket_of("watched", 60))]
    batches = batches_of(monkeypatch, [*waiting, (ending, True)])
    assert batches == [["ending", "watched", "first"], ["second"]]


@pytest.mark.parametrize(("waited", "is_ahead"), [(0, True), (0.5, True), (1.2, False)])
def test_frames_that_piled_up_while_waiting_are_not_a_file(waited, is_ahead):
    ticket = ticket_of("three messages", 180)
    ticket.queued_at = 10.0
    assert ticket.is_ahead(10.0 + waited) == is_ahead


@pytest.mark.parametrize(
    ("sessions", "messages", "count", "step", "gap"),
    [(14, 30, 1, 2, 198), (8, 1, 800, 2, 0), (8, 1, 1000, 6, 0), (300, 1, 48, 2, 0)],
    ids=["frames 2 s apart", "files", "files at D=6", "a crowd"],
)
def test_the_costliest_audio_never_keeps_the_event_loop_for_50_ms(
    monkeypatch, sessions, messages, count, step, gap
):
    now, costly = 0.0, [Inbox(8, Options()) for _ in range(sessions)]

    def advance(sessions, most):
        nonlocal now
        for session in sessions:
            packets = session.take(most)[0]
            span = sum(gap + packet.size * packet.step for packet in packets)
            now += 0.006 * span / 100  # A second of noise takes 6 ms at most.
        return [[]] * len(sessions)

    async def longest_turn():
        row = CounterTable(1, 0).row(0)
        line, longest = batcher.Batcher([], row, Finals(row, may_drop=True)), 0.0
        for session in costly:
            ticket = Ticket(session, -100.0, lambda _, own=session: bool(own.queue), None)
            for index in range(messages):
                time = index * (count * step + gap)
                session.add(
                    pb.Frames(first_frame=time, step=step, count=count, payload=bytes(count))
                )
                line.note_message(ticket, count, step)
            line.submit(ticket, urgent=True)
        async with asyncio.timeout(30):
            while any(session.queue for session in costly):
                before = now
                await asyncio.sleep(0)
                longest = max(longest, now - before)
        return longest

    monkeypatch.setattr(batcher, "advance_first_pass", advance)
    monkeypatch.setattr(batcher, "monotonic", lambda: now)
    assert 0.01 < asyncio.run(longest_turn()) < 0.05
