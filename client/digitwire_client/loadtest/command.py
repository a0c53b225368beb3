"""`digitwire loadtest`."""

import asyncio
import json
import math
import signal
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from digitwire_client.commands.options import commands_option, message_option, security_options
from digitwire_client.loadtest.capacity import find_capacity, holds
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.plot import check_plot, save_plot
from digitwire_client.loadtest.report import Report, format_table, make_report
from digitwire_client.loadtest.run import Script, prepare, run_load, run_loop
from digitwire_client.loadtest.tally import Moment
from digitwire_shared.errors import DigitwireError, InputError
from digitwire_shared.frontend import DEFAULT_STEP, check_step
from digitwire_shared.outputs import output_option

MAX_CLIENTS = 20_000  # of one generator
_CLIENTS = click.IntRange(1, MAX_CLIENTS)
_SHARE = click.FloatRange(0, 1)
_POSITIVE = click.FloatRange(0, min_open=True)
_FILE = click.Path(dir_okay=False, path_type=Path)


def _steps(_context: click.Context, _option: click.Option, texts: tuple[str]) -> tuple[int, ...]:
    try:
        return tuple(check_step(int(part)) for text in texts for part in text.split(","))
    except ValueError:
        raise click.BadParameter("give whole numbers, as in 2 or 2,2,4") from None


@click.command(context_settings={"show_default": True})
@click.option(
    "--server",
    required=True,
    metavar="ADDRESS",
    help="HOST:PORT for gRPC, or ws://HOST:PORT or wss://HOST:PORT for the HTTP port.",
)
@click.option("--clients", type=_CLIENTS, default=50, help="Devices, each on its own connection.")
@click.option("--duration", type=_POSITIVE, default=30.0, help="Seconds, the ramp included.")
@click.option(
    "--ramp",
    type=click.FloatRange(0),
    show_default="a third of the duration, at most 5",
    help="Seconds over which the devices join. With 0 they connect first, then all speak at once.",
)
@click.option("--manifest", type=_FILE, show_default="the bundled sample", help="What they say.")
@click.option(
    "-D",
    "steps",
    multiple=True,
    default=[str(DEFAULT_STEP)],
    callback=_steps,
    metavar="N[,N...]",
    help="Send every D-th frame. A list is dealt out to the devices: 2,2,4 puts a third at 4.",
)
@click.option("--model", default="", show_default="the server's", help="The model to ask for.")
@click.option("--grammar", default="", help="The grammar of every call.")
@commands_option
@click.option("--partials/--no-partials", default=True, help="Ask for partial results.")
@message_option
@click.option("--fixed-step", is_flag=True, help="Keep D when a busy server asks for a larger one.")
@click.option("--stall-rate", type=_SHARE, default=0.0, help="The share of utterances that stall.")
@click.option("--stall-seconds", type=_POSITIVE, default=1.0, help="How long a stall lasts.")
@click.option(
    "--disconnect-rate",
    type=_SHARE,
    default=0.0,
    help="The share of utterances in which the device cancels and drops its connection.",
)
@click.option(
    "--resends",
    type=click.IntRange(0, 10),
    default=3,
    help="How often to send an utterance again when its server is lost.",
)
@click.option("--seed", type=int, default=0, help="For the choice of speech and faults.")
@click.option(
    "--find-capacity",
    "searching",
    is_flag=True,
    help="Search for the most clients with no error and p99 within --latency-limit, at fixed D, "
    "starting from --clients. Each trial lasts --duration.",
)
@click.option("--latency-limit", type=_POSITIVE, default=150.0, help="In milliseconds.")
@click.option("--max-clients", type=_CLIENTS, default=5000, help="Where the search stops.")
@output_option("--plot", "plot", help="Draw the run to this .png, .svg or .pdf file.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as one JSON object.")
@security_options
def loadtest(
    manifest: Path | None,
    searching: bool,
    latency_limit: float,
    max_clients: int,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Load a server with devices that speak in real time, and report how it holds up."""
    if settings["ramp"] is None:
        settings["ramp"] = min(5.0, settings["duration"] / 3)
    for name, value in (*settings.items(), ("latency_limit", latency_limit)):
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"--{name.replace('_', '-')} must be a finite number")
    settings["fixed_step"] |= searching
    plan = Plan(**settings)
    if plan.ramp > plan.duration:
        raise InputError("--ramp is part of --duration, so it cannot be longer")
    if plot:
        check_plot(plot)

    async def measure() -> Report:
        script = await prepare(plan, manifest)
        if not searching:
            return await _trial(plan, script, _stop_on_signal())

        async def trial(clients: int) -> Report:
            report = await _trial(replace(plan, clients=clients), script)
            verdict = "held" if holds(report, latency_limit) else "failed"
            p99 = report["final_latency_ms"]["p99"]
            _say(f"{clients} clients {verdict}: p99 {p99} ms, {report['errors']} errors")
            return report

        return await find_capacity(trial, plan.clients, max_clients, latency_limit)

    report = run_loop(measure())
    click.echo(json.dumps(report) if as_json else format_table(report))
    if searching and not as_json:
        click.echo(
            f"{'capacity':21}{report['capacity']:,} clients, p99 within {latency_limit:g} ms"
        )
    if plot:
        save_plot(report, plot)
    if report["errors"] and not report["utterances"]:
        raise DigitwireError("no utterance got a result")


def _stop_on_signal() -> asyncio.Event:
    """The first Ctrl-C or SIGTERM ends the run early, with its report. The second ends it now."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()

    def on_signal(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        loop.call_soon_threadsafe(stop.set)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    return stop


async def _trial(plan: Plan, script: Script, stop: asyncio.Event | None = None) -> Report:
    terminal = sys.stderr.isatty()

    def show(moment: Moment) -> None:
        line = (
            f"{moment.second:4} s  {moment.clients:5} in a call  {moment.utterances:4} results/s  "
            f"{moment.errors:4} errors/s  {moment.resends:4} resends/s  "
            f"p99 {moment.p99_ms or '-'} ms"
        )
        click.echo(f"\r{line}\x1b[K" if terminal else line, nl=not terminal, err=True)

    tally = await run_load(plan, script, show, stop)
    if terminal:
        _say("")
    for status, message in tally.error_messages.items():
        _say(f"{status}: {message!r}")
    report = make_report(plan, script.speeches, tally)
    if report["generator_behind"]:
        _say(
            f"warning: the generator fell behind by {report['generator_lateness_ms']['p99']} ms "
            "(p99), which the latencies include: give it a core of its own, or run several"
        )
    return report


def _say(line: str) -> None:
    click.echo(line, err=True)
