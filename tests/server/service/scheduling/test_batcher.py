"""The order in which sessions are decoded."""

import asyncio
from types import SimpleNamespace

import pytest

from digitwire_server.service.scheduling import batcher, constants
from digitwire_server.service.scheduling.finals import Finals
from digitwire_server.service.scheduling.ticket import Ticket
from digitwire_server.service.telemetry.counters import CounterTable


def ticket_of(name, frames, patient=False):
    session = SimpleNamespace(name=name, queued_frames=frames)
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
    monkeypatch.setattr(constants, "BATCH_FRAMES", 150)
    asyncio.run(run())
    return batches


def test_patient_frames_give_way_until_their_utterance_ends(monkeypatch):
    first, second, ending = (ticket_of(name, 60, True) for name in ("first", "second", "ending"))
    waiting = [(ticket, False) for ticket in (first, second, ending, ticket_of("watched", 60))]
    batches = batches_of(monkeypatch, [*waiting, (ending, True)])
    assert batches == [["watched", "ending", "first"], ["second"]]


@pytest.mark.parametrize(("waited", "is_ahead"), [(0, True), (0.5, True), (1.2, False)])
def test_frames_that_piled_up_while_waiting_are_not_a_file(waited, is_ahead):
    ticket = ticket_of("three messages", 180)
    ticket.queued_at = 10.0
    assert ticket.is_ahead(10.0 + waited) == is_ahead
