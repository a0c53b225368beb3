"""Bits on the wire for continuous speech, as Linux counts them, with TCP/IP, TLS and HTTP/2.

    python -m benchmarks.wire.wire_bytes dev-phones.jsonl

Every case runs at once in real time, each against its own server on loopback.
"""

import argparse
import asyncio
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
from digitwire_client.loadtest.wire import WireMeter
from digitwire_client.transport.connecting.route import open_channel
from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.config import Config
from digitwire_server.service.embedded import server_thread
from digitwire_server.service.processes.grpc_server import GRPC_OPTIONS
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.v1.recognizer_pb2_grpc import RecognizerStub
from digitwire_training.evaluation.sets import TestSet

LENGTHS_MS = (240, 400, 1200)
SETTLING_MS, MEASURED_MS = 2400, 24_000
AUDIO_BITS = {"Opus, constant rate": 6000, "μ-law": 64_000, "16-bit PCM": 128_000}
Chunks = AsyncIterator[NDArray]


async def audio(bits: int, address: str, security: Security, _: int, chunks: Chunks) -> None:
    async def requests() -> AsyncIterator[pb.RecognizeRequest]:
        async for chunk in chunks:
            payload = bytes(len(chunk) * bits // 8 // SAMPLE_RATE)
            yield pb.RecognizeRequest(frames=pb.Frames(payload=payload))

    async with open_channel(address, security) as channel:
        async for _response in RecognizerStub(channel).Recognize(requests()):
            pass


async def client(step: int, address: str, security: Security, ms: int, chunks: Chunks) -> None:
    async with AsyncClient(address, security=security) as device:
        options = Options(step=step, fixed_step=True, message_ms=ms)
        async for _ in device.stream(chunks, rate=SAMPLE_RATE, options=options):
            pass


async def start_sink(config: Config, sinks: list[grpc.aio.Server]) -> str:
    """A server for the audio cases, which only reads."""

    async def read(requests: AsyncIterator[bytes], context: object) -> None:
        async for _ in requests:
            pass

    methods = {"Recognize": grpc.stream_stream_rpc_method_handler(read)}
    handler = grpc.method_handlers_generic_handler("digitwire.v1.Recognizer", methods)
    sinks.append(server := grpc.aio.server(handlers=[handler], options=[*GRPC_OPTIONS.items()]))
    pair = config.tls_key.read_bytes(), config.tls_cert.read_bytes()
    port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([pair]))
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
    key, security = folder / "key", Security(ca_file=folder / "ca")
    config = Config(port=0, drain_seconds=0, overload_control=False, tls_cert=key, tls_key=key)
    catalog, sinks = Catalog([]), []
    catalog.warm("")

    cases = [(f"digitwire, D={d}", 4400 / d, partial(client, d)) for d in (1, 2, 3, 4, 6)]
    cases += [(name, bits, partial(audio, bits)) for name, bits in AUDIO_BITS.items()]
    runs = {}
    for name, _, send in cases:
        for length in LENGTHS_MS:
            if name in AUDIO_BITS:
                address = await start_sink(config, sinks)
            else:
                address = stack.enter_context(server_thread(config, catalog))
            bound = partial(send, address, security, length)
            runs[name, length] = measure(bound, address, speech, length)
    rates = dict(zip(runs, await asyncio.gather(*runs.values()), strict=True))
    cells = {case: "{:.1f} / {:.1f}".format(*rate) for case, rate in rates.items()}
    rows = [
        (name, f"{bits / 1000:.1f}", *(cells[name, n] for n in LENGTHS_MS))
        for name, bits, _ in cases
    ]
    print(markdown_table(("Sent as", "Payload", *(f"{n} ms" for n in LENGTHS_MS)), *rows))
    await asyncio.gather(*(sink.stop(None) for sink in sinks))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    with ExitStack() as servers:
        asyncio.run(main(parser.parse_args().manifest, servers))
