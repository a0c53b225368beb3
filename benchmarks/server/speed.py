"""Server CPU for each second of audio, beside PocketSphinx: same audio, one core, one run.

digitwire is measured as the CPU time of a whole `digitwire serve` process, gRPC included, while a
client on another core sends it files. PocketSphinx is measured around its decoding calls alone.
"""

import argparse
import asyncio
import statistics
import time
from collections.abc import Sequence
from pathlib import Path

import grpc

from benchmarks.harness.models import add_model_option, chosen_models
from benchmarks.harness.peer import PocketSphinx
from benchmarks.harness.server_process import SERVE, on_server_core, running
from digitwire_server.model import Model, load_model
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.v1.recognizer_pb2_grpc import RecognizerStub
from digitwire_shared.vocabulary import symbol_of, symbols_in
from digitwire_training.evaluation.scoring import edits
from digitwire_training.evaluation.sets import TestSet

STEP = 2
CALLS_AT_ONCE = 4
PASSES = 4  # of digitwire for each of PocketSphinx, since one is over so quickly
Heard = list[list[str]]


async def send(address: str, model: Model, audio: TestSet) -> Heard:
    name, codec = model.name, model.codec
    settings = pb.Settings(model=name, codec_hash=codec.hash, min_confidence=0, fixed_step=True)
    slots = asyncio.Semaphore(CALLS_AT_ONCE)

    async def call(stub: RecognizerStub, frames: pb.Frames) -> list[str]:
        async with slots:
            requests = pb.RecognizeRequest(settings=settings), pb.RecognizeRequest(frames=frames)
            responses = [response async for response in stub.Recognize(iter(requests))]
            return symbols_in(responses[-1].result.digits)

    async with grpc.aio.insecure_channel(address) as channel:
        stub = RecognizerStub(channel)
        return await asyncio.gather(*(call(stub, f) for f in audio.encoded(codec, STEP)))


def main(manifests: Sequence[Path], models: Sequence[str], rounds: int) -> None:
    audio = TestSet("", [r for path in manifests for r in TestSet.read(path).recordings])
    pcm = [PocketSphinx.prepare(recording.samples) for recording in audio.recordings]
    peers = {
        "PocketSphinx, accurate": PocketSphinx(),
        "PocketSphinx, default beams": PocketSphinx(False),
    }
    seconds: dict[str, list[float]] = {}
    heard: dict[str, Heard] = {}
    with running([*SERVE, *(f"--model={name}" for name in models)]) as server:
        for _ in range(rounds):
            with on_server_core():
                for label, peer in peers.items():
                    started = time.process_time()
                    heard[label] = [peer.decode(one) for one in pcm]
                    seconds.setdefault(label, []).append(time.process_time() - started)
                    heard[label] = [list(map(symbol_of, words)) for words in heard[label]]
            for model in map(load_model, models):
                label, started = f"`{model.name}`, D={STEP}", server.cpu_seconds()
                for _ in range(PASSES):
                    heard[label] = asyncio.run(send(server.address, model, audio))
                seconds.setdefault(label, []).append((server.cpu_seconds() - started) / PASSES)

    print(f"{len(pcm)} files, {audio.seconds:.0f} s of audio, median of {rounds} rounds\n")
    print(
        "| Recogniser | CPU ms for 1 s | Times real time | Against the first row | Digit error % |"
    )
    print("|---|---|---|---|---|")
    costs = {label: statistics.median(times) / audio.seconds for label, times in seconds.items()}
    said = [recording.symbols for recording in audio.recordings]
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
    add_model_option(parser)
    arguments = parser.parse_args()
    main(arguments.manifests, chosen_models(arguments), arguments.rounds)
