import asyncio
import socket
from contextlib import closing
from functools import partial

import grpc

from digitwire_shared import event_loop
from digitwire_shared.event_loop import new_event_loop


def test_wake_bytes_are_taken_in_one_turn_and_only_by_grpcs_callback():
    reading, writing = socket.socketpair()
    reading.setblocking(False)
    waiting = []

    def handle_events():
        waiting.append(len(reading.recv(4096, socket.MSG_PEEK)))
        reading.recv(1)

    handle_events.__qualname__ = "PollerCompletionQueue._handle_events"
    with reading, writing, closing(new_event_loop()) as loop:
        writing.send(100 * b"1")
        loop.add_reader(reading, partial(handle_events))
        loop.run_until_complete(asyncio.sleep(0.02))
        loop.remove_reader(reading)
    assert waiting == [100]


def test_the_installed_grpc_reads_its_wake_bytes_that_way(monkeypatch):
    sizes, recv = [], event_loop._WakeSocket.recv
    monkeypatch.setattr(
        event_loop._WakeSocket, "recv", lambda self, size: sizes.append(size) or recv(self, size)
    )

    async def start_and_stop():
        server = grpc.aio.server()
        server.add_insecure_port("127.0.0.1:0")
        await server.start()
        await server.stop(None)

    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(start_and_stop())
    assert set(sizes) == {1}
