"""A server inside the caller's process, for commands that were given no --server."""

import asyncio
import math
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from threadpoolctl import threadpool_limits

from digitwire_server.kernel_cache import announcing_compilation, run_interruptibly
from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.config import Config
from digitwire_server.service.processes.credentials import CredentialStore
from digitwire_server.service.processes.ports import address_of
from digitwire_server.service.processes.server import Server
from digitwire_shared.errors import UnknownModelError
from digitwire_shared.event_loop import new_event_loop

# Its only client is its owner, who may pause for as long as they like.
_CONFIG = Config(port=0, idle_seconds=math.inf, drain_seconds=0, overload_control=False)


@contextmanager
def embedded_server(models: Sequence[str] = (), first_needed: str = "") -> Iterator[str]:
    """Serve `models` (names or paths; none: all shipped) on loopback, and yield "HOST:PORT".

    The model named `first_needed`, or else the default, is ready by then, so that no call
    times out while the kernels compile.
    """
    with threadpool_limits(1, "blas"), announcing_compilation(_explain_the_wait):
        catalog = run_interruptibly(partial(_prepared_catalog, models, first_needed))
        with server_thread(_CONFIG, catalog) as address:
            yield address


def _prepared_catalog(models: Sequence[str], first_needed: str) -> Catalog:
    catalog = Catalog(models)
    with suppress(UnknownModelError):  # The call that asks for that model gets the error.
        catalog.warm(first_needed or catalog.names[0])
    return catalog


def _explain_the_wait() -> None:
    if sys.stderr:
        print("Compiling the recogniser. Later runs start at once.", file=sys.stderr, flush=True)


@contextmanager
def server_thread(config: Config, catalog: Catalog) -> Iterator[str]:
    async def start() -> Server:
        server = Server(config, catalog, store.table, 0, store.current)
        await server.start()
        return server

    store, loop = CredentialStore(config), new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="digitwire-server", daemon=True)
    thread.start()
    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result()
        try:
            yield address_of(config.host, server.port)
        finally:
            asyncio.run_coroutine_threadsafe(server.drain(asyncio.Event()), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
