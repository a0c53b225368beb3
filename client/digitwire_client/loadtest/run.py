"""Runs a plan's devices."""

import asyncio
import gc
from collections.abc import Callable, Coroutine
from contextlib import suppress
from itertools import count
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple, TypeVar

import grpc

from digitwire_client.connection import open_channel
from digitwire_client.loadtest.device import Device
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.report import percentiles_ms
from digitwire_client.loadtest.speech import Speech, load_speech
from digitwire_client.loadtest.tally import Moment, Tally
from digitwire_client.loadtest.wire import WireMeter
from digitwire_shared.codecs import codec_from_bytes
from digitwire_shared.errors import DigitwireError
from digitwire_shared.event_loop import new_event_loop
from digitwire_shared.frontend import MAX_STEP
from digitwire_shared.process import raise_open_file_limit, yield_to_running_threads
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.v1.recognizer_pb2_grpc import RecognizerStub

Value = TypeVar("Value")

_CONNECT_SECONDS = 20


class Script(NamedTuple):
    """All that the devices send."""

    settings: bytes
    speeches: list[Speech]


def run_loop(main: Coroutine[Any, Any, Value]) -> Value:
    """Run `main` with the process set up for thousands of connections."""
    raise_open_file_limit()
    yield_to_running_threads()
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(main)


async def prepare(plan: Plan, manifest: Path | None) -> Script:
    async with open_channel(plan.server, plan.security) as channel:
        try:
            reply = await RecognizerStub(channel).GetCodec(
                pb.GetCodecRequest(model=plan.model), metadata=plan.security.metadata, timeout=10
            )
        except grpc.aio.AioRpcError as error:
            raise DigitwireError(
                f"cannot start on {plan.server}: {error.code().name}: {error.details()!r}"
            ) from None
    settings = pb.Settings(
        model=plan.model,
        codec_hash=reply.codec_hash,
        grammar=plan.grammar,
        min_confidence=0,
        partial_results=plan.partials,
        fixed_step=plan.fixed_step,
    )
    steps = set(plan.steps) if plan.fixed_step else range(min(plan.steps), MAX_STEP + 1)
    speeches = load_speech(manifest, codec_from_bytes(reply.codec_file), steps, plan.seed)
    return Script(pb.RecognizeRequest(settings=settings).SerializeToString(), speeches)


async def run_load(
    plan: Plan,
    script: Script,
    on_second: Callable[[Moment], None] = lambda _: None,
    stop: asyncio.Event | None = None,
) -> Tally:
    tally, stop = Tally(), stop or asyncio.Event()
    devices = [Device(n, plan, *script, tally) for n in range(plan.clients)]
    meter = WireMeter(plan.server) if WireMeter.available else None
    if not plan.ramp:  # or connecting would spread the burst out
        with suppress(TimeoutError):  # the calls will tell why
            async with asyncio.timeout(_CONNECT_SECONDS):
                for device in devices:
                    await device.connect().channel_ready()
    start = monotonic()
    watchers = [asyncio.create_task(_keep_timeline(tally, start, on_second))]
    if meter and plan.disconnect_rate:
        watchers.append(asyncio.create_task(meter.watch()))
    try:
        async with asyncio.TaskGroup() as group:
            for number, device in enumerate(devices):
                joins = start + plan.ramp * number / plan.clients
                group.create_task(device.run(joins, start + plan.duration, stop))
        tally.seconds = monotonic() - start
        if meter:
            tally.bytes_sent, tally.bytes_received = meter.totals()
    finally:
        for watcher in watchers:
            watcher.cancel()
        for device in devices:
            await device.disconnect()
    return tally


async def _keep_timeline(tally: Tally, start: float, on_second: Callable[[Moment], None]) -> None:
    answered = errors = 0
    for second in count(1):
        await asyncio.sleep(start + second - monotonic())
        recent = tally.latencies[answered:]
        latency = percentiles_ms(recent)
        new_errors = tally.errors.total() - errors
        answered, errors = answered + len(recent), errors + new_errors
        moment = Moment(
            second, tally.speaking, len(recent), new_errors, latency["p50"], latency["p99"]
        )
        tally.timeline.append(moment)
        on_second(moment)
