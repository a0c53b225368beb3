"""Server CPU for each second of audio, beside a peer: same audio, one core, one run.

digitwire is measured as the CPU time of a whole `digitwire serve` process, gRPC included, while a
client on another core sends it files. A peer is measured around its decoding calls alone.
"""

import argparse
import asyncio
import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import grpc

from benchmarks.accuracy.stock_whisper import digits_in
from benchmarks.harness.models import add_model_option, chosen_models
from benchmarks.harness.peer import PocketSphinx
from benchmarks.harness.processors import processors
from benchmarks.harness.server_process import SERVE, on_server_core, running
from benchmarks.harness.tables import markdown_table
from digitwire_server.model import Model, load_model
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.v1.recognizer_pb2_grpc import RecognizerStub
from digitwire_shared.vocabulary import symbol_of, symbols_in
from digitwire_training.evaluation.scoring import edits
from digitwire_training.evaluation.sets import TestSet

PEERS = "pocketsphinx", "whisper"
STEP = 2
CALLS_AT_ONCE = 4
LEAST_SECONDS = 1.0  # A server is sent the files again until it has computed for so long.
HEADINGS = (
    "Recogniser", "CPU", "CPU ms for 1 s", "Times real time", "Against the first row",
    "Digit error %",
)  # fmt: skip
Heard = list[list[str]]
Case = tuple[str, str]  # a recogniser, and a kind of CPU


class Costs(NamedTuple):
    """CPU seconds for each second of audio."""

    of_peer: float
    of_models: dict[str, float]  # with the best code that this CPU can run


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


def decoders_of(peer: str, audio: TestSet) -> dict[str, Callable[[], Heard]]:
    """The first is the one to compare with."""
    if peer == "whisper":
        from benchmarks.harness.whisper import Whisper  # It takes seconds to import.

        whisper = Whisper()
        log_mels = [whisper.prepare(recording.samples) for recording in audio.recordings]
        whisper.decode(log_mels[0])  # Its first call also sets up its memory.
        return {"Whisper tiny.en": lambda: [list(digits_in(whisper.decode(m))) for m in log_mels]}
    pcm = [PocketSphinx.prepare(recording.samples) for recording in audio.recordings]

    def decode(decoder: PocketSphinx) -> Heard:
        return [list(map(symbol_of, decoder.decode(one))) for one in pcm]

    return {
        "PocketSphinx, accurate": partial(decode, PocketSphinx()),
        "PocketSphinx, default beams": partial(decode, PocketSphinx(accurate=False)),
    }


def main(
    manifests: Sequence[Path],
    models: Sequence[str],
    rounds: int,
    peer: str = PEERS[0],
    every: int = 1,
) -> Costs:
    audio = TestSet("", [r for path in manifests for r in TestSet.read(path).recordings][::every])
    peers = {(name, ""): decode for name, decode in decoders_of(peer, audio).items()}
    loaded, kinds = {name: load_model(name) for name in models}, processors()
    seconds: dict[Case, list[float]] = {}
    heard: dict[Case, Heard] = {}
    with ExitStack() as stack:
        servers = {
            (name, kind): stack.enter_context(running([*prefix, *SERVE, f"--model={name}"]))
            for name in models
            for kind, prefix in kinds.items()
        }
        for _ in range(rounds):
            with on_server_core():
                for case, decode in peers.items():
                    started = time.process_time()
                    heard[case] = decode()
                    seconds.setdefault(case, []).append(time.process_time() - started)
            for case, server in servers.items():
                started, times_sent = server.cpu_seconds(), 0
                while (spent := server.cpu_seconds() - started) < LEAST_SECONDS:
                    heard[case] = asyncio.run(send(server.address, loaded[case[0]], audio))
                    times_sent += 1
                seconds.setdefault(case, []).append(spent / times_sent)

    costs = {case: statistics.median(times) / audio.seconds for case, times in seconds.items()}
    of_peer = costs[next(iter(peers))]
    said = [recording.symbols for recording in audio.recordings]
    rows = []
    for (name, kind), cost in costs.items():
        errors = sum(sum(edits(*pair)) for pair in zip(said, heard[name, kind], strict=True))
        speeds = f"{1000 * cost:.2f}", f"{1 / cost:,.0f}", f"{of_peer / cost:.1f}"
        rate = f"{100 * errors / sum(map(len, said)):.1f}"
        rows.append((f"`{name}`" if kind else name, kind, *speeds, rate))
    print(
        f"\n{len(said)} files, {audio.seconds:.0f} s of audio, D={STEP}, median of {rounds} rounds"
    )
    print(markdown_table(HEADINGS, *rows), end="\n\n", flush=True)
    return Costs(of_peer, {name: costs[name, next(iter(kinds))] for name in models})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifests", nargs="+", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peer", choices=PEERS, default=PEERS[0])
    parser.add_argument("--every", type=int, default=1, help="take only every Nth recording")
    add_model_option(parser)
    arguments = parser.parse_args()
    main(
        arguments.manifests,
        chosen_models(arguments),
        arguments.rounds,
        arguments.peer,
        arguments.every,
    )
