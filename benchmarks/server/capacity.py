"""How many real-time clients one worker carries on one core, and what happens beyond that.

    python -m benchmarks.server.capacity --manifest MANIFEST [capacity] [overload]

Capacity is the most clients, to 5%, that a newly started server with default settings carries for
30 s with no refusal or other error. They are those of `digitwire loadtest --fixed-step
--no-partials`. The goal may ask for more:

    prompt       p99 final latency under 150 ms, and all that both-passes asks
    both-passes  no second pass dropped, and the same digits as when idle
    no-refusal   nothing more

It needs two idle cores: one for the server and one for the load generator. Overload takes the first
model.
"""

import argparse
import asyncio
import itertools
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness.calls import METHOD, whole_file
from benchmarks.harness.models import add_model_option, chosen_models
from benchmarks.harness.server_process import SERVE, running
from digitwire_client.loadtest.capacity import holds
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.report import make_report
from digitwire_client.loadtest.run import prepare, run_load, run_loop
from digitwire_client.transport.connecting.route import open_channel
from digitwire_server.service.config import Config
from digitwire_shared.v1 import recognizer_pb2 as pb

LIMIT_MS = 150
RAMP_SECONDS = 5  # the load test's default
PRECISION = 1.05
FIRST_STRIDE = 1.1  # it grows until one trial has held and one has failed
PROBE_CLIENTS = 300
PROBE_GAIN = 1.3  # a full core serves a client more cheaply
BURST = 2000
GOALS = "prompt", "both-passes", "no-refusal"


class Trials(NamedTuple):
    manifest: Path | None
    step: int = 2
    partials: bool = False
    grammar: str = ""
    goal: str = "prompt"
    seconds: float = 30  # of each
    most: int = 10
    clients: int | None = None  # in the first
    budget: float = math.inf  # seconds for all of a search


class Capacity(NamedTuple):
    held: int
    p99: float | None  # ms
    failed: int  # the fewest clients that did, or 0


def serve_command(model):
    return [*SERVE, "--metrics-port=0", f"--model={model}"]


def meets(goal, report):
    if not holds(report, LIMIT_MS if goal == "prompt" else math.inf):
        return False
    return goal == "no-refusal" or not (report["dropped"] or report["changed"])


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
    """`idle` holds the digits to compare with, if there are any."""
    cpu, dropped = server.cpu_seconds(), server.count("second_passes_dropped")
    tally = await run_load(plan, script)
    report = make_report(plan, script.speeches, tally)
    report["cpu_ms"] = round(1000 * (server.cpu_seconds() - cpu) / tally.audio_seconds, 2)
    report["dropped"] = server.count("second_passes_dropped") - dropped
    report["changed"] = sum(
        count
        for (speech, step, digits), count in tally.answers.items()
        if idle and step and digits != idle[speech, step]
    )
    latency = report["final_latency_ms"]
    print(
        f"  {plan.clients:5} clients: p50 {latency['p50']} ms, p99 {latency['p99']} ms, "
        f"{report['utterances']} results, {report['dropped']} without their second pass, "
        f"{report['changed'] if idle else 'unknown'} unlike idle, "
        f"errors {report['errors_by_status']}, resent {report['resends_by_status']}, "
        f"{report['cpu_ms']} ms of CPU for each second of audio, "
        f"generator late {report['generator_lateness_ms']['p99']} ms",
        flush=True,
    )
    return report


def plan_of(server, trials, clients):
    ramp = min(RAMP_SECONDS, trials.seconds / 3)
    return Plan(
        server.address,
        clients,
        trials.seconds,
        ramp,
        (trials.step,),
        partials=trials.partials,
        grammar=trials.grammar,
    )


async def capacity(name, command, trials):
    """A probe's CPU time says where to start, which saves most of a search's trials."""
    print(f"{name}, D={trials.step}")
    end = time.monotonic() + trials.budget
    with running(command) as server:
        plan = replace(plan_of(server, trials, PROBE_CLIENTS), fixed_step=True)
        script = await prepare(plan, trials.manifest)
        idle = None if trials.goal == "no-refusal" else await digits_when_idle(plan, script)
        if not (clients := trials.clients):
            probe = await trial(server, replace(plan, duration=4, ramp=2), script, idle)
            clients = PROBE_GAIN * 1000 / probe["cpu_ms"]
    best, failed, stride = None, None, FIRST_STRIDE
    for _ in range(trials.most):
        started, clients = time.monotonic(), min(clients, Config().max_sessions)
        with running(command) as server:  # or an overload would leave the next trial a low limit
            plan = replace(plan, server=server.address, clients=max(1, round(clients)))
            report = await trial(server, plan, script, idle)
        if meets(trials.goal, report):
            best = report
        else:
            failed = report
        has_time_for_another = time.monotonic() - started < end - time.monotonic()
        if not has_time_for_another or (best and best["clients"] == Config().max_sessions):
            break
        if not (best and failed):
            clients *= stride if best else 1 / stride
            stride = min(stride**2, 2)
        elif failed["clients"] > PRECISION * best["clients"] + 1:
            clients = (best["clients"] + failed["clients"]) / 2
        else:
            break
    if not best:
        print("  no trial held")
        return Capacity(0, None, failed["clients"])
    p99 = best["final_latency_ms"]["p99"]
    bound = "" if failed and not failed["generator_behind"] else " or more"
    print(
        f"  capacity {best['clients']}{bound}, p99 {p99} ms, bit/s {best['bits_per_second']}",
        flush=True,
    )
    return Capacity(best["clients"], p99, failed["clients"] if failed else 0)


async def overload(command, clients, trials):
    with running(command) as server:
        plan = replace(plan_of(server, trials, clients), steps=(2,))
        script = await prepare(plan, trials.manifest)
        idle = await digits_when_idle(plan, script)
        for title, change in {
            "Nine tenths of the capacity": {"clients": clients * 9 // 10},
            "Twice the capacity, opting out": {"clients": 2 * clients, "fixed_step": True},
            "Twice the capacity, following advice": {"clients": 2 * clients},
            "Half the capacity, just afterwards": {"clients": clients // 2},
            "A burst": {"clients": BURST, "duration": 0.001, "ramp": 0},
        }.items():
            print(title)
            changed = replace(plan, **change)  # opting out is among the calls' settings
            report = await trial(server, changed, await prepare(changed, trials.manifest), idle)
            print(
                f"  refused after {report['refusal_latency_ms']} ms; messages by D "
                f"{report['messages_by_step']}; digit error {report['digit_error_percent']}%"
            )

    with running(command) as server:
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
    commands = {name: serve_command(name) for name in chosen_models(arguments)}
    first, found = next(iter(commands)), {}
    trials = Trials(
        arguments.manifest, arguments.step, arguments.partials, arguments.grammar, arguments.goal,
        arguments.seconds, arguments.trials, arguments.clients,
    )  # fmt: skip
    if "capacity" in arguments.parts:
        for name, command in commands.items():
            found[name] = (await capacity(name, command, trials)).held
    if "overload" in arguments.parts:
        if not (clients := found.get(first) or arguments.clients):
            raise SystemExit("overload needs the capacity: measure it too, or give --clients")
        await overload(commands[first], clients, trials)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["capacity"])
    parser.add_argument("--manifest", type=Path, help="default: the bundled sample")
    add_model_option(parser)
    parser.add_argument("-D", dest="step", type=int, default=2, help="not for overload")
    parser.add_argument("--partials", action="store_true", help="and so four messages a second")
    parser.add_argument("--grammar", default="")
    parser.add_argument("--goal", choices=GOALS, default="no-refusal")
    parser.add_argument("--seconds", type=float, default=30, help="of each trial")
    parser.add_argument("--trials", type=int, default=10, help="at most, for each model")
    parser.add_argument("--clients", type=int, help="the first trial's; for overload, the capacity")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"capacity", "overload"}:
        parser.error(f"unknown parts: {', '.join(unknown)}")
    run_loop(main(arguments))
