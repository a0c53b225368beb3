"""Bits on the wire for continuous speech, as Linux counts them, with TCP/IP, TLS and HTTP/2.

    python -m benchmarks.wire.wire_bytes dev-phones.jsonl

Every case runs at once in real time, each against its own server on loopback.
"""

import argparse
import asyncio
import dataclasses
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import grpc
import numpy as np
import trustme
from numpy.typing import NDArray

from benchmarks.harness.tables import markdown_table
from digitwire_client import AsyncClient, Options, Security
from digitwire_client.connection import open_channel
from digitwire_client.loadtest.wire import WireMeter
from digitwire_client.transport.encoder import Encoder
from digitwire_server.service.calls.access import server_credentials
from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.config import Config
from digitwire_server.service.embedded import server_thread
from digitwire_server.service.processes.grpc_server import GRPC_OPTIONS
from digitwire_shared.codecs import default_codec
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.v1.recognizer_pb2_grpc import RecognizerStub
from digitwire_training.evaluation.sets import TestSet

LENGTHS_MS = (120, 240, 480, 960)
SETTLING_MS, MEASURED_MS = 1920, 24_000
AUDIO_BITS = {"Opus, constant rate": 6000, "μ-law": 64_000, "16-bit PCM": 128_000}
Chunks = AsyncIterator[NDArray]


async def bare_protocol(step: int, address: str, security: Security, chunks: Chunks) -> None:
    codec = default_codec()
    encoder = Encoder(codec)
    settings = pb.Settings(codec_hash=codec.hash, continuous=True, fixed_step=True)
    await _call(address, security, settings, (encoder.encode(c, step) async for c in chunks))


async def audio(bits: int, address: str, security: Security, chunks: Chunks) -> None:
    payloads = (bytes(len(chunk) * bits // 8 // SAMPLE_RATE) async for chunk in chunks)
    await _call(address, security, pb.Settings(), (pb.Frames(payload=p) async for p in payloads))


async def client(step: int, address: str, security: Security, chunks: Chunks) -> None:
    async with AsyncClient(address, security=security) as device:
        options = Options(step=step, fixed_step=True)
        async for _ in device.stream(chunks, rate=SAMPLE_RATE, options=options):
            pass


async def _call(
    address: str, security: Security, settings: pb.Settings, frames: AsyncIterator[pb.Frames]
) -> None:
    async def requests() -> AsyncIterator[pb.RecognizeRequest]:
        yield pb.RecognizeRequest(settings=settings)
        async for message in frames:
            yield pb.RecognizeRequest(frames=message)

    async with open_channel(address, security) as channel:
        async for _ in RecognizerStub(channel).Recognize(requests()):
            pass


async def start_sink(config: Config, sinks: list[grpc.aio.Server]) -> str:
    """A server for the audio cases, which only reads."""

    async def read(requests: AsyncIterator[bytes], context: object) -> None:
        async for _ in requests:
            pass

    methods = {"Recognize": grpc.stream_stream_rpc_method_handler(read)}
    handler = grpc.method_handlers_generic_handler("digitwire.v1.Recognizer", methods)
    sinks.append(server := grpc.aio.server(handlers=[handler], options=[*GRPC_OPTIONS.items()]))
    if credentials := server_credentials(config):
        port = server.add_secure_port("127.0.0.1:0", credentials)
    else:
        port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    return f"127.0.0.1:{port}"


async def measure(
    send: Callable[[Chunks], Awaitable[None]], address: str, speech: NDArray, length_ms: int
) -> NDArray:
    """kbit/s (up, down), once the connection is set up."""
    meter, totals, loop = WireMeter(address), [], asyncio.get_running_loop()

    async def chunks() -> Chunks:
        began = loop.time()
        for now in range(0, SETTLING_MS + MEASURED_MS + 1, length_ms):
            await asyncio.sleep(began + now / 1000 - loop.time())
            if now in (SETTLING_MS, SETTLING_MS + MEASURED_MS):
                totals.append(meter.totals())
            yield speech[now * SAMPLE_RATE // 1000 :][: length_ms * SAMPLE_RATE // 1000]

    await send(chunks())
    return 8 * np.diff(totals, axis=0)[0] / MEASURED_MS


async def main(manifest: Path, stack: ExitStack) -> None:
    speech = np.concatenate([r.samples for r in TestSet.read(manifest).recordings[:30]])
    folder, authority = Path(stack.enter_context(tempfile.TemporaryDirectory())), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "key")
    plain = Config(port=0, drain_seconds=0, overload_control=False)
    tls = dataclasses.replace(plain, tls_cert=folder / "key", tls_key=folder / "key")
    catalog, sinks = Catalog([]), []
    catalog.warm("")

    cases = [(f"D={d}", 4400 / d, partial(bare_protocol, d), LENGTHS_MS) for d in range(1, 7)]
    cases += [(f"The client, D={d}", 4400 / d, partial(client, d), [240]) for d in (1, 2, 4)]
    cases += [(name, bits, partial(audio, bits), LENGTHS_MS) for name, bits in AUDIO_BITS.items()]
    for title, config, security in (
        ("With TLS", tls, Security(ca_file=folder / "ca")),
        ("Without TLS", plain, Security()),
    ):
        runs = {}
        for name, _, send, lengths in cases:
            for length in lengths:
                if name in AUDIO_BITS:
                    address = await start_sink(config, sinks)
                else:
                    address = stack.enter_context(server_thread(config, catalog))
                bound = partial(send, address, security)
                runs[name, length] = measure(bound, address, speech, length)
        rates = dict(zip(runs, await asyncio.gather(*runs.values()), strict=True))
        cells = {case: "{:.1f} / {:.1f}".format(*rate) for case, rate in rates.items()}
        rows = [
            (name, f"{bits / 1000:.1f}", *(cells.get((name, n), "") for n in LENGTHS_MS))
            for name, bits, _, _ in cases
        ]
        print(markdown_table((title, "Payload", *(f"{n} ms" for n in LENGTHS_MS)), *rows), "\n")
    await asyncio.gather(*(sink.stop(None) for sink in sinks))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    with ExitStack() as servers:
        asyncio.run(main(parser.parse_args().manifest, servers))
