"""A process that serves until it is signalled."""

import asyncio
import ctypes
import gc
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection

from threadpoolctl import threadpool_limits

from digitwire_server.kernel_cache import announcing_compilation
from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.config import Config
from digitwire_server.service.processes.credentials import Credentials
from digitwire_server.service.processes.server import Server
from digitwire_server.service.telemetry import logs
from digitwire_server.service.telemetry.counters import CounterTable
from digitwire_shared.event_loop import new_event_loop
from digitwire_shared.process import raise_open_file_limit, yield_to_running_threads

ModelHashes = dict[str, str]  # by the model's name, the default first

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def run_worker(
    config: Config,
    table: CounterTable,
    worker: int,
    credentials: Connection,
    on_ready: Callable[[ModelHashes], None],
) -> None:
    """The first signal drains, and the second cuts the sessions off.

    `credentials` comes from `CredentialStore.subscribe`. The worker also drains when that pipe
    closes, since its supervisor has then gone.
    """
    catalog = Catalog(config.models)
    with announcing_compilation(lambda: logs.info("compiling")):
        catalog.warm_all()
    tune_process()

    async def serve() -> None:
        loop, hurry, signalled = asyncio.get_running_loop(), asyncio.Event(), False
        updates: asyncio.Queue[Credentials | None] = asyncio.Queue()  # None means to drain.
        stop = partial(updates.put_nowait, None)

        def on_signal(*_: object) -> None:
            nonlocal signalled
            loop.call_soon_threadsafe(hurry.set if signalled else stop)
            signalled = True

        def receive() -> None:
            with suppress(RuntimeError):  # The loop has closed.
                with suppress(EOFError, OSError):
                    while True:
                        loop.call_soon_threadsafe(updates.put_nowait, credentials.recv())
                loop.call_soon_threadsafe(stop)

        if config.workers == 1:
            for number in STOP_SIGNALS:
                signal.signal(number, on_signal)
        else:
            # A terminal or systemd signals the whole group, and the supervisor then does so again.
            loop.add_signal_handler(signal.SIGTERM, stop)
            loop.add_signal_handler(signal.SIGUSR1, hurry.set)
        threading.Thread(target=receive, name="updates", daemon=True).start()
        if not (first := await updates.get()):
            return
        server = Server(config, catalog, table, worker, first)
        await server.start()
        on_ready({name: catalog.load(name).hash for name in catalog.names})
        while update := await updates.get():
            await server.use(update)
            logs.info("reloaded", tokens=len(update.tokens))
        logs.info("draining")
        logs.info("stopped", sessions_cut_off=await server.drain(hurry))

    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(serve())


def tune_process() -> None:
    threadpool_limits(1)
    raise_open_file_limit()
    yield_to_running_threads()
    # The models and libraries stay for ever, and calls leave next to no cycles.
    gc.collect()
    gc.freeze()
    gc.set_threshold(10_000, 10, 10)
    sys.setswitchinterval(0.001)  # how long a background job may keep the loop waiting
    if sys.platform == "linux":
        # Keep a batch's temporary arrays in the heap: fresh pages cost more than filling them.
        with suppress(AttributeError):
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_THRESHOLD, 16 << 20)
            libc.mallopt(_M_TRIM_THRESHOLD, 32 << 20)
            libc.malloc_trim(0)  # This frees what building the networks left behind.
