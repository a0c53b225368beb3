"""Bits on the wire for continuous speech, as Linux counts them, with TCP/IP, TLS and HTTP/2.

    python -m benchmarks.wire.wire_bytes dev-phones.jsonl

Every case runs at once in real time, each against its own server on loopback.
"""

import argparse
import asyncio
import tempfile
from collections.abc import AsyncIterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path

import numpy as np
import trustme
from numpy.typing import NDArray

from benchmarks.harness.tables import markdown_table
from digitwire_client import AsyncClient, Options, Security
from digitwire_client.loadtest.wire import WireMeter
from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.config import Config
from digitwire_server.service.embedded import server_thread
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_training.evaluation.sets import TestSet

STEPS = (1, 2, 3, 4, 6)
LENGTHS_MS = (240, 400, 1200)
SETTLING_MS, MEASURED_MS = 2400, 24_000


async def measure(address: str, security: Security, options: Options, speech: NDArray) -> str:
    """Gives the kbit/s up and down, once the connection is set up."""
    length_ms = options.message_ms
    meter, totals, loop = WireMeter(address), [], asyncio.get_running_loop()

    async def chunks() -> AsyncIterator[NDArray]:
        began = loop.time()
        for now in range(0, SETTLING_MS + MEASURED_MS + 1, length_ms):
            await asyncio.sleep(began + now / 1000 - loop.time())
            if now in (SETTLING_MS, SETTLING_MS + MEASURED_MS):
                totals.append(meter.totals())
            yield speech[now * SAMPLE_RATE // 1000 :][: length_ms * SAMPLE_RATE // 1000]

    async with AsyncClient(address, security=security) as device:
        async for _ in device.stream(chunks(), rate=SAMPLE_RATE, options=options):
            pass
    return "{:.1f} / {:.1f}".format(*8 * np.diff(totals, axis=0)[0] / MEASURED_MS)


async def main(manifest: Path, stack: ExitStack) -> None:
    speech = np.concatenate([r.samples for r in TestSet.read(manifest).recordings[:30]])
    folder, authority = Path(stack.enter_context(tempfile.TemporaryDirectory())), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "key")
    key, security = folder / "key", Security(ca_file=folder / "ca")
    config = Config(port=0, drain_seconds=0, overload_control=False, tls_cert=key, tls_key=key)
    catalog, runs = Catalog([]), {}
    catalog.warm("")
    for step, length in product(STEPS, LENGTHS_MS):
        address = stack.enter_context(server_thread(config, catalog))
        options = Options(step=step, fixed_step=True, message_ms=length)
        runs[step, length] = measure(address, security, options, speech)
    cells = dict(zip(runs, await asyncio.gather(*runs.values()), strict=True))
    rows = [(d, f"{4.4 / d:.1f}", *(cells[d, n] for n in LENGTHS_MS)) for d in STEPS]
    print(markdown_table(("D", "Payload", *(f"{n} ms" for n in LENGTHS_MS)), *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    with ExitStack() as servers:
        asyncio.run(main(parser.parse_args().manifest, servers))
