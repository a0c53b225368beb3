"""What a speaking client costs the server over a WebSocket, against gRPC.

    python -m benchmarks.wire.transports dev-phones.jsonl [--capacity]

One server takes the same devices over each transport in turn, as `loadtest --fixed-step --no-
partials` sends them, and its CPU time is compared. `--capacity` searches for the most clients over
each transport instead, as benchmarks.server.capacity does, and needs two idle cores.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from benchmarks.harness.models import add_model_option, chosen_models
from benchmarks.harness.server_process import SERVE, running
from benchmarks.harness.tables import markdown_table
from benchmarks.server.capacity import LIMIT_MS, digits_when_idle, trial
from digitwire_client.loadtest.capacity import holds
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.run import prepare, run_loop

TRANSPORTS = {
    "gRPC": lambda server: server.address,
    "WebSocket": lambda server: f"ws://{server.http_address}",
}
STRIDE = 1.25


async def cpu_times(command, plan, script, idle, rounds):
    """Clients for a core's worth of CPU time, by transport."""
    spent = {transport: [] for transport in TRANSPORTS}
    with running([*command, "--no-overload-control"]) as server:
        for _ in range(rounds):
            for transport, address in TRANSPORTS.items():
                report = await trial(server, replace(plan, server=address(server)), script, idle)
                spent[transport].append(report["cpu_ms"])
    return {transport: 1000 / fmean(times) for transport, times in spent.items()}


async def capacities(command, plan, script, idle, rounds):
    """The most that held, by transport. The transports take turns, so both meet the same host."""
    held, failed = dict.fromkeys(TRANSPORTS, 0), dict.fromkeys(TRANSPORTS, 0)
    for _ in range(rounds):
        for transport, address in TRANSPORTS.items():
            low, high = held[transport], failed[transport]
            clients = (low + high) / 2 if low and high else low * STRIDE or high / STRIDE
            clients = round(clients or max(held.values()) * STRIDE or plan.clients)
            with running(command) as server:
                print(transport, end="")
                its_plan = replace(plan, server=address(server), clients=clients)
                report = await trial(server, its_plan, script, idle)
            (held if holds(report, LIMIT_MS) and not report["changed"] else failed)[transport] = (
                clients
            )
    return held


async def main(arguments):
    measure, rows = capacities if arguments.capacity else cpu_times, []
    for model in chosen_models(arguments):
        command = [*SERVE, "--http-port=0", "--max-sessions=20000", "--model", model]
        with running(command) as server:
            seconds = arguments.seconds
            plan = Plan(server.address, arguments.clients, seconds, min(5, seconds / 2))
            plan = replace(plan, partials=False, fixed_step=True)
            script = await prepare(plan, arguments.manifest)
            idle = await digits_when_idle(plan, script)
        grpc, websocket = (await measure(command, plan, script, idle, arguments.rounds)).values()
        rows.append((model, round(grpc), round(websocket), grpc and f"{websocket / grpc:.2f}"))
    title = "Clients held" if arguments.capacity else "Clients for a core's CPU time"
    print(markdown_table((title, *TRANSPORTS, "Ratio"), *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("manifest", type=Path)
    add_model_option(parser)
    parser.add_argument("--capacity", action="store_true")
    parser.add_argument("--clients", type=int, default=600, help="with --capacity, to start from")
    parser.add_argument("--seconds", type=float, default=10, help="of each trial")
    parser.add_argument("--rounds", type=int, default=3, help="trials over each transport")
    run_loop(main(parser.parse_args()))
