"""Every byte of one call from the real client, in both directions.

    python -m benchmarks.wire.one_call dev-phones.jsonl

The manifest's utterances are spoken in real time on one connection, through a relay that reads the
HTTP/2 frames. The first call also sets the connection up, and the table averages the others.
"""

import argparse
import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from numpy.typing import NDArray

from benchmarks.harness.server_process import SERVE, running
from benchmarks.harness.tables import markdown_table
from digitwire_client import AsyncClient, Options
from digitwire_client.loadtest.wire import WireMeter
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.manifest import read_manifest
from digitwire_shared.manifest_audio import load_samples
from digitwire_shared.v1 import recognizer_pb2 as pb

CHUNK = SAMPLE_RATE // 25
PREFACE_BYTES, FRAME_HEADER_BYTES, GRPC_HEADER_BYTES = 24, 9, 5
DATA = 0
FRAME_NAMES = {1: "headers", 3: "resets", 4: "settings", 6: "pings", 8: "window updates"}
Bytes = Counter[str]


def count_messages(data: bytes, up: bool, counts: Bytes) -> None:
    while data:
        size = int.from_bytes(data[1:GRPC_HEADER_BYTES])
        body, data = data[GRPC_HEADER_BYTES:][:size], data[GRPC_HEADER_BYTES + size :]
        message = (pb.RecognizeRequest if up else pb.RecognizeResponse).FromString(body)
        kind = message.WhichOneof("request" if up else "response")
        payload = len(message.frames.payload) if up else 0
        counts["Payload"] += payload
        counts[f"Protobuf: {kind}"] += size - payload
        counts["gRPC and HTTP/2 around messages"] += GRPC_HEADER_BYTES


async def carry(
    source: asyncio.StreamReader, sink: asyncio.StreamWriter, up: bool, counts: Bytes
) -> None:
    pending, skip = b"", PREFACE_BYTES * up
    while data := await source.read(1 << 16):
        sink.write(data)
        pending, skip = pending + data[skip:], 0
        while len(pending) >= (size := FRAME_HEADER_BYTES + int.from_bytes(pending[:3])):
            frame, pending = pending[:size], pending[size:]
            if frame[3] == DATA:
                counts["gRPC and HTTP/2 around messages"] += FRAME_HEADER_BYTES
                count_messages(frame[FRAME_HEADER_BYTES:], up, counts)
            else:
                counts[f"HTTP/2 {FRAME_NAMES.get(frame[3], 'other')}"] += size
    sink.close()


async def relay(
    server: str, up: Bytes, down: Bytes, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    far_reader, far_writer = await asyncio.open_connection(*server.split(":"))
    with suppress(asyncio.CancelledError):  # at the end of the run
        await asyncio.gather(
            carry(reader, far_writer, True, up), carry(far_reader, writer, False, down)
        )


async def spoken(samples: NDArray) -> AsyncIterator[NDArray]:
    loop = asyncio.get_running_loop()
    began = loop.time()
    for start in range(0, len(samples), CHUNK):
        await asyncio.sleep(began + (start + CHUNK) / SAMPLE_RATE - loop.time())
        yield samples[start : start + CHUNK]


async def main(server: str, speeches: list[NDArray]) -> None:
    up, down = sides = Bytes(), Bytes()
    listener = await asyncio.start_server(partial(relay, server, up, down), "127.0.0.1", 0)
    address = f"127.0.0.1:{listener.sockets[0].getsockname()[1]}"
    meter, totals = WireMeter(address), []
    async with AsyncClient(address) as client:
        for samples in speeches:
            options = Options(fixed_step=True, min_confidence=0)
            await client.recognize(spoken(samples), rate=SAMPLE_RATE, options=options)
            await asyncio.sleep(0.3)  # for the last acknowledgement
            totals.append(meter.totals())
            if len(totals) == 1:
                up.clear(), down.clear()
    for side, first, last in zip(sides, totals[0], totals[-1], strict=True):
        side["TCP and IPv4"] = last - first - side.total()
        side["All"] = last - first
    calls = len(speeches) - 1
    seconds = sum(map(len, speeches[1:])) / SAMPLE_RATE / calls
    names = sorted(up + down, key=lambda name: (name == "All", -up[name] - down[name]))
    rows = [(name, *(round(side[name] / calls) for side in sides)) for name in names]
    print(markdown_table((f"Bytes of a call of {seconds:.1f} s", "Up", "Down"), *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--calls", type=int, default=12)
    arguments = parser.parse_args()
    utterances = read_manifest(arguments.manifest)[: arguments.calls + 1]
    with running(SERVE, pinned=False) as process:
        asyncio.run(main(process.address, list(map(load_samples, utterances))))
