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

from digitwire_client.loadtest.device import Device
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.report import percentiles_ms
from digitwire_client.loadtest.speech import Speech, load_speech
from digitwire_client.loadtest.tally import Moment, Tally
from digitwire_client.loadtest.wire import WireMeter
from digitwire_client.options import Options, message_frames, settings_of
from digitwire_client.transport.calling.call import Call
from digitwire_client.transport.connecting.failures import status_of
from digitwire_client.transport.connecting.link import Link
from digitwire_client.transport.connecting.route import Route
from digitwire_shared.errors import DigitwireError, InputError
from digitwire_shared.event_loop import new_event_loop
from digitwire_shared.frontend import MAX_STEP
from digitwire_shared.process import raise_open_file_limit, yield_to_running_threads
from digitwire_shared.v1 import recognizer_pb2 as pb

Value = TypeVar("Value")

_CONNECT_SECONDS = 20
_RENEWAL_SECONDS = 240  # Servers end a connection after about five minutes.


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
    frames = message_frames(plan.message_ms, plan.partials)
    options = Options(
        model=plan.model,
        grammar=plan.grammar,
        commands=plan.commands,
        min_confidence=0,
        fixed_step=plan.fixed_step,
    )
    route, link_type, _ = _transport(plan)
    link = link_type(route)
    try:
        codec = await link.fetch_codec(plan.model, timeout=_CONNECT_SECONDS)
    except grpc.aio.AioRpcError as error:
        code, message = status_of(error)
        cause = route.error_of(code, message)
        raise DigitwireError(f"cannot start ({code.name}): {cause}") from None
    finally:
        await link.close()
    settings = settings_of(options, continuous=False, partials=plan.partials)
    settings.codec_hash = codec.hash
    steps = set(plan.steps) if plan.fixed_step else range(min(plan.steps), MAX_STEP + 1)
    speeches = load_speech(manifest, codec, steps, frames, plan.seed)
    return Script(pb.RecognizeRequest(settings=settings).SerializeToString(), speeches)


async def run_load(
    plan: Plan,
    script: Script,
    on_second: Callable[[Moment], None] = lambda _: None,
    stop: asyncio.Event | None = None,
) -> Tally:
    tally, stop = Tally(), stop or asyncio.Event()
    route, link_type, call_type = _transport(plan)
    links = [link_type(route) for _ in range(plan.clients)]
    devices = [Device(n, plan, link, call_type, *script, tally) for n, link in enumerate(links)]
    meter = WireMeter(route.address) if WireMeter.available else None
    if not plan.ramp:  # Connecting during the run would spread the burst out.
        with suppress(TimeoutError, grpc.aio.AioRpcError):  # The calls will tell why.
            async with asyncio.timeout(_CONNECT_SECONDS):
                for link in links:
                    link.release(await link.acquire())
    start = monotonic()
    watchers = [asyncio.create_task(_keep_timeline(tally, start, on_second))]
    if meter:
        watchers.append(asyncio.create_task(_watch_wire(meter, plan, tally)))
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
        for link in links:
            await link.close()
    return tally


def _transport(plan: Plan) -> tuple[Route, type[Link], type[Call]]:
    if "://" not in plan.server:
        return Route(plan.server, plan.security), Link, Call
    try:
        from digitwire_client.loadtest.websocket import WebSocketCall, WebSocketLink, WebSocketRoute
    except ModuleNotFoundError:
        raise InputError("a ws:// server needs aiohttp: install the [server] extra") from None
    return WebSocketRoute(plan.server, plan.security), WebSocketLink, WebSocketCall


async def _watch_wire(meter: WireMeter, plan: Plan, tally: Tally) -> None:
    """Watching costs CPU, so it starts only once connections come and go."""
    renewed = plan.duration > _RENEWAL_SECONDS
    while not (renewed or plan.disconnect_rate or tally.errors or tally.resends):
        await asyncio.sleep(0.05)
    await meter.watch()


async def _keep_timeline(tally: Tally, start: float, on_second: Callable[[Moment], None]) -> None:
    answered, before = 0, (0, 0, 0)
    for second in count(1):
        await asyncio.sleep(start + second - monotonic())
        recent = tally.latencies[answered:]
        latency = percentiles_ms(recent)
        totals = (tally.errors.total(), tally.resends.total(), len(tally.refusal_times))
        errors, resends, refusals = (new - old for new, old in zip(totals, before, strict=True))
        answered, before = answered + len(recent), totals
        p50, p99 = latency["p50"], latency["p99"]
        moment = Moment(second, tally.speaking, len(recent), errors, p50, p99, resends, refusals)
        tally.timeline.append(moment)
        on_second(moment)
