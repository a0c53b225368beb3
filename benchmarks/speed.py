"""Server CPU for each second of audio, beside PocketSphinx: same audio, one core, one run.

digitwire is measured as the CPU time of a whole `digitwire serve` process, gRPC included, while a
client on another core sends it files. PocketSphinx is measured around its decoding calls alone.
"""

import argparse
import asyncio
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import grpc

from digitwire_server.model import load_model
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.v1.recognizer_pb2_grpc import RecognizerStub
from digitwire_training.evaluation.scoring import edits
from digitwire_training.evaluation.sets import TestSet
from peer import PocketSphinx

MODELS = ("gmm", "tdnn")
STEP = 2
CALLS_AT_ONCE = 4
PASSES = 4  # of digitwire for each of PocketSphinx, since one is over so quickly
Heard = list[list[str]]


@contextmanager
def server() -> Iterator[tuple[str, int]]:
    command = [str(Path(sys.executable).with_name("digitwire")), "serve", "--port", "0"]
    command += [argument for name in MODELS for argument in ("--model", name)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr is not None
            events = (json.loads(line) for line in process.stderr if line.startswith("{"))
            address = next(event["address"] for event in events if event["event"] == "listening")
            yield address, process.pid
        finally:
            process.terminate()


def cpu_seconds(pid: int) -> float:
    """Of all threads, to the nanosecond."""
    return time.clock_gettime((~pid << 3) | 2)  # Linux's clock_getcpuclockid


async def send(address: str, name: str, audio: TestSet) -> Heard:
    codec = load_model(name).codec
    settings = pb.Settings(model=name, codec_hash=codec.hash, min_confidence=0, fixed_step=True)
    slots = asyncio.Semaphore(CALLS_AT_ONCE)

    async def call(stub: RecognizerStub, frames: pb.Frames) -> list[str]:
        async with slots:
            requests = pb.RecognizeRequest(settings=settings), pb.RecognizeRequest(frames=frames)
            responses = [response async for response in stub.Recognize(iter(requests))]
            return [word.word for word in responses[-1].result.words]

    async with grpc.aio.insecure_channel(address) as channel:
        stub = RecognizerStub(channel)
        return await asyncio.gather(*(call(stub, f) for f in audio.encoded(codec, STEP)))


def main(manifests: Sequence[Path], rounds: int) -> None:
    audio = TestSet("", [r for path in manifests for r in TestSet.read(path).recordings])
    pcm = [PocketSphinx.prepare(recording.samples) for recording in audio.recordings]
    peers = {
        "PocketSphinx, accurate": PocketSphinx(),
        "PocketSphinx, default beams": PocketSphinx(False),
    }
    cores = sorted(os.sched_getaffinity(0))
    seconds: dict[str, list[float]] = {}
    heard: dict[str, Heard] = {}
    os.sched_setaffinity(0, cores[:1])
    with server() as (address, pid):
        for _ in range(rounds):
            os.sched_setaffinity(0, cores[:1])
            for label, peer in peers.items():
                started = time.process_time()
                heard[label] = [peer.decode(one) for one in pcm]
                seconds.setdefault(label, []).append(time.process_time() - started)
            os.sched_setaffinity(0, cores[-1:])
            for name in MODELS:
                label, started = f"`{name}`, D={STEP}", cpu_seconds(pid)
                for _ in range(PASSES):
                    heard[label] = asyncio.run(send(address, name, audio))
                seconds.setdefault(label, []).append((cpu_seconds(pid) - started) / PASSES)

    print(f"{len(pcm)} files, {audio.seconds:.0f} s of audio, median of {rounds} rounds\n")
    print(
        "| Recogniser | CPU ms for 1 s | Times real time | Against the first row | Digit error % |"
    )
    print("|---|---|---|---|---|")
    costs = {label: statistics.median(times) / audio.seconds for label, times in seconds.items()}
    said = [recording.words for recording in audio.recordings]
    for label, cost in costs.items():
        errors = sum(sum(edits(*pair)) for pair in zip(said, heard[label], strict=True))
        ratio = next(iter(costs.values())) / cost
        print(
            f"| {label} | {1000 * cost:.2f} | {1 / cost:,.0f} "
            f"| {ratio:.1f} | {100 * errors / sum(map(len, said)):.1f} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifests", nargs="+", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    main(arguments.manifests, arguments.rounds)
