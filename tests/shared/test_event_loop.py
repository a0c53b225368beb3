import socket
import subprocess
import sys
from contextlib import closing
from functools import partial

from digitwire_shared.event_loop import new_event_loop

# It needs a process of its own, since any other loop would rescue a stranded event.
CLOSED_LOOP = """
import asyncio, os, socket, time, grpc
from digitwire_shared import event_loop

mute = socket.create_server(("127.0.0.1", 0))
wakes, real = [], event_loop._call_for_each_byte
event_loop._call_for_each_byte = lambda *arguments: wakes.append(real(*arguments))

async def start_call(timeout):
    address = f"127.0.0.1:{mute.getsockname()[1]}"
    channel = grpc.aio.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
    call = channel.unary_unary("/a/B")(b"", timeout=timeout)
    await asyncio.sleep(0)
    return channel, call

closed, alive = event_loop.new_event_loop(), event_loop.new_event_loop()
abandoned = closed.run_until_complete(start_call(0.3))
closed.close()
channel, call = alive.run_until_complete(start_call(0.5))
time.sleep(1)  # Both calls expire, and the closed loop's event is the first in the queue.
code = alive.run_until_complete(asyncio.wait_for(call.code(), 10))
print(code.name, bool(wakes), flush=True)
os._exit(0)
"""


def test_all_wake_bytes_are_taken_in_one_turn_and_only_by_grpcs_callback():
    reading, writing = socket.socketpair()
    reading.setblocking(False)
    taken = []

    def handle_events():
        taken.append(reading.recv(1))
        loop.stop()

    handle_events.__qualname__ = "PollerCompletionQueue._handle_events"
    with reading, writing, closing(new_event_loop()) as loop:
        writing.send(100 * b"1")
        loop.add_reader(reading, partial(handle_events))
        loop.run_forever()
        loop.remove_reader(reading)
    assert len(taken) == 100


def test_an_event_of_a_closed_loop_strands_no_other():
    run = subprocess.run([sys.executable, "-c", CLOSED_LOOP], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("DEADLINE_EXCEEDED True\n", "")
