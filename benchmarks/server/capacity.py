"""How many real-time clients one worker carries on one core, and what happens beyond that.

    python -m benchmarks.server.capacity --manifest dev-strings.jsonl [capacity] [overload]

It needs two idle cores: one for the server and one for the load generator.
"""

import argparse
import asyncio
import itertools
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.harness.calls import METHOD, whole_file
from benchmarks.harness.server_process import SERVE, running
from digitwire_client.connection import open_channel
from digitwire_client.loadtest.capacity import holds
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.report import make_report
from digitwire_client.loadtest.run import prepare, run_load, run_loop
from digitwire_server.model import shipped_names
from digitwire_shared.v1 import recognizer_pb2 as pb

READ_ONLY = [sys.executable, str(Path(__file__).with_name("read_only_server.py"))]
LIMIT_MS = 150
RAMP_SECONDS = 4
BURST = 2000


async def digits_when_idle(plan, script):
    """By (speech, D), from one call at a time."""
    digits = {}
    async with open_channel(plan.server, plan.security) as channel:
        for index, speech in enumerate(script.speeches):
            for step, messages in speech.messages.items():
                requests = [script.settings, *(message.request for message in messages)]
                replies = [reply async for reply in channel.stream_stream(METHOD)(iter(requests))]
                digits[index, step] = pb.RecognizeResponse.FromString(replies[-1]).result.digits
    return digits


async def trial(server, plan, script, idle):
    cpu = server.cpu_seconds()
    tally = await run_load(plan, script)
    report = make_report(plan, script.speeches, tally)
    report["cpu_ms"] = round(1000 * (server.cpu_seconds() - cpu) / tally.audio_seconds, 2)
    report["changed"] = sum(
        count
        for (speech, step, digits), count in tally.answers.items()
        if step and digits != idle[speech, step]
    )
    latency = report["final_latency_ms"]
    print(
        f"  {plan.clients:5} clients: p50 {latency['p50']} ms, p99 {latency['p99']} ms, "
        f"{report['utterances']} results, {report['changed']} unlike idle, "
        f"errors {report['errors_by_status']}, resent {report['resends_by_status']}, "
        f"{report['cpu_ms']} ms of CPU for each second of audio, "
        f"generator late {report['generator_lateness_ms']['p99']} ms",
        flush=True,
    )
    return report


async def capacity(name, command, step, arguments):
    """A probe's CPU time says where to start, which saves most of a search's trials."""
    print(f"{name}, D={step}")
    with running(command) as server:
        plan = Plan(server.address, 200, 4, 2, (step,), fixed_step=True)
        script = await prepare(plan, arguments.manifest)
        idle = await digits_when_idle(plan, script)
        clients = 1000 / (await trial(server, plan, script, idle))["cpu_ms"]
        plan = replace(plan, duration=arguments.seconds, ramp=RAMP_SECONDS)
        best, failed = None, None
        for attempt in range(10):
            report = await trial(
                server, replace(plan, clients=int(round(clients, -1))), script, idle
            )
            if holds(report, LIMIT_MS) and not report["changed"]:
                best = report
            else:
                failed = report["clients"]
            if best and failed and (attempt >= 3 or failed <= 1.06 * best["clients"]):
                break
            if best and failed:
                clients = (best["clients"] + failed) / 2
            else:
                clients *= 1.12 if best else 0.87
    if best:
        print(f"  capacity {best['clients']}, bit/s {best['bits_per_second']}", flush=True)
    return best["clients"] if best else 0


async def overload(clients, arguments):
    """The server has its default settings."""
    with running(SERVE) as server:
        plan = Plan(server.address, clients, arguments.seconds, RAMP_SECONDS)
        script = await prepare(plan, arguments.manifest)
        idle = await digits_when_idle(plan, script)
        for title, change in {
            "Nine tenths of the capacity": {"clients": clients * 9 // 10},
            "Twice the capacity, opting out": {"clients": 2 * clients, "fixed_step": True},
            "Twice the capacity, following advice": {"clients": 2 * clients},
            "Half the capacity, just afterwards": {"clients": clients // 2},
            "A burst": {"clients": BURST, "duration": 0.001, "ramp": 0},
        }.items():
            print(title)
            report = await trial(server, replace(plan, **change), script, idle)
            print(
                f"  refused after {report['refusal_latency_ms']} ms; messages by D "
                f"{report['messages_by_step']}; digit error {report['digit_error_percent']}%"
            )

    with running(SERVE) as server:
        plan = replace(plan, server=server.address, clients=clients // 2)
        for title, nuisance, count in (
            ("four calls that send as fast as they can", flood, 4),
            ("one new list of 10,000 strings after another", large_grammars, 1),
        ):
            print(f"Half the capacity, beside {title}")
            tasks = [asyncio.create_task(nuisance(plan, script)) for _ in range(count)]
            report = await trial(server, plan, script, idle)
            print(f"  messages by D {report['messages_by_step']}")
            for task in tasks:
                assert not task.done(), task
                task.cancel()


async def large_grammars(plan, script):
    request = pb.RecognizeRequest.FromString(script.settings)
    strings = ",".join(str(n * 2654435761 % 10**10) for n in range(1, 10_000))
    async with open_channel(plan.server, plan.security) as channel:
        for number in itertools.count():
            request.settings.grammar = f"list:{number},{strings}"
            async for _ in channel.stream_stream(METHOD)(iter([request.SerializeToString()])):
                pass


async def flood(plan, script):
    settings = pb.RecognizeRequest.FromString(script.settings)
    settings.settings.continuous, settings.settings.partial_results = True, False
    frames = whole_file(script.speeches[0])

    def requests():
        yield settings.SerializeToString()
        while True:
            yield pb.RecognizeRequest(frames=frames).SerializeToString()
            frames.first_frame += frames.count * frames.step

    async with open_channel(plan.server, plan.security) as channel:
        async for _ in channel.stream_stream(METHOD)(requests()):
            pass


async def main(arguments):
    default, clients = shipped_names()[0], arguments.clients
    if "capacity" in arguments.parts:
        found = {}
        for model, step in ((default, 2), (default, 1), (default, 4), ("gmm", 2)):
            command = [*SERVE, "--model", model, "--no-overload-control"]
            found[model, step] = await capacity(model, command, step, arguments)
        ceiling = await capacity("read-only", READ_ONLY, 2, arguments)
        for (model, step), count in found.items():
            print(f"{model} at D={step}: {count} clients, {count / ceiling:.2f} of the ceiling")
        clients = found[default, 2]
    if "overload" in arguments.parts:
        await overload(clients, arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["capacity", "overload"])
    parser.add_argument("--manifest", type=Path, help="default: the bundled sample")
    parser.add_argument("--seconds", type=float, default=15, help="of each trial")
    parser.add_argument("--clients", type=int, default=500, help="the capacity, if not measured")
    run_loop(main(parser.parse_args()))
