"""What the costliest input does to a server: noise under large grammars, and long gaps."""

import argparse
import asyncio
import time
from collections.abc import Coroutine, Sequence
from pathlib import Path

import aiohttp
import grpc

from benchmarks.harness.models import FAST_MODEL
from benchmarks.harness.server_process import SERVE, running
from benchmarks.harness.tables import markdown_table
from digitwire_server.model import load_model
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.v1.recognizer_pb2_grpc import RecognizerStub
from digitwire_training.evaluation.sets import TestSet

_STEP = 2
_GAP = 200  # Full-rate frames. It is the longest gap that a default server allows.
_PING_SECONDS = 0.001
Call = Sequence[pb.Frames]


def cafe_of(corpus: Path) -> TestSet:
    recordings = TestSet.read(corpus / "dev-noise.jsonl").recordings
    return TestSet("cafe", [one for one in recordings if one.speaker == "coffee-shop"])


async def send(stub: RecognizerStub, settings: pb.Settings, call: Call) -> None:
    requests = [pb.RecognizeRequest(frames=frames) for frames in call]
    async for _ in stub.Recognize(iter([pb.RecognizeRequest(settings=settings), *requests])):
        pass


async def longest_wait(http_address: str, work: Coroutine) -> float:
    """Of another caller's pings, until the work is done. Each needs the server's event loop."""
    longest, url = 0.0, f"ws://{http_address}/v1/stream"
    async with aiohttp.ClientSession() as http, http.ws_connect(url, autoping=False) as socket:
        task = asyncio.create_task(work)
        while not task.done():
            started = time.monotonic()
            await socket.ping()
            if (await socket.receive()).type != aiohttp.WSMsgType.PONG:
                raise SystemExit("the server closed the other caller's connection")
            longest = max(longest, time.monotonic() - started)
            await asyncio.sleep(_PING_SECONDS)
    await task
    return longest


async def send_at_once(stub: RecognizerStub, settings: pb.Settings, calls: Sequence[Call]) -> None:
    await asyncio.gather(*(send(stub, settings, call) for call in calls))


async def main(corpus: Path, name: str) -> None:
    codec = load_model(name).codec
    speech = TestSet.read(corpus / "dev-phones.jsonl").encoded(codec, _STEP)
    cafe = cafe_of(corpus).encoded(codec, _STEP)
    payload = bytes(-(-codec.bits_per_frame // 8))
    apart = [pb.Frames(first_frame=_GAP * n, step=1, count=1, payload=payload) for n in range(30)]
    cases = {
        ("Speech", ""): [[frames] for frames in speech],
        **{("Café noise", grammar): [cafe] * 8 for grammar in ("", "luhn?length=16", "luhn")},
        ("Frames 2 s apart", "luhn"): [apart] * 14,
    }
    costs, waits = [], []
    with running([*SERVE, f"--model={name}", "--http-port=0"]) as server:
        async with grpc.aio.insecure_channel(server.address) as channel:
            stub = RecognizerStub(channel)
            for (_, grammar), calls in cases.items():
                settings = pb.Settings(codec_hash=codec.hash, grammar=grammar, fixed_step=True)
                frames = sum(c[-1].first_frame + c[-1].count * c[-1].step for c in calls)
                started = server.cpu_seconds()
                for call in calls:
                    await send(stub, settings, call)
                costs.append(100 * (server.cpu_seconds() - started) / frames)
                work = send_at_once(stub, settings, calls[:14])
                waits.append(await longest_wait(server.http_address, work))
    rows = [
        (*case, f"{1000 * cost:.2f}", f"{cost / costs[0]:.1f}", f"{1000 * wait:.0f}")
        for case, cost, wait in zip(cases, costs, waits, strict=True)
    ]
    headings = "Input", "Grammar", "CPU ms for 1 s", "Against speech", "Another's longest wait, ms"
    print(f"`{name}`. The wait is for the answer to a ping.")
    print(markdown_table(headings, *rows), end="\n\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", default=FAST_MODEL)
    arguments = parser.parse_args()
    asyncio.run(main(arguments.corpus, arguments.model))
