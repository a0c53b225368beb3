"""Start-up, speed and capacity in one run, for each kind of x86 that this CPU can stand for.

It needs two idle cores. Capacity gets the time that the others leave, so its trials are short, and
the table gives the most clients that held beside the fewest that did not.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from benchmarks.harness.processors import processors
from benchmarks.harness.server_process import SERVE
from benchmarks.harness.tables import markdown_table
from benchmarks.server import speed
from benchmarks.server.capacity import Trials, capacity
from digitwire_client.loadtest.run import run_loop
from digitwire_server.model import DEFAULT_MODEL

_FIRST_SHARE = 0.77  # a stream costs more than a file, so this much of the speed is a first guess


async def capacities(
    models: Sequence[str], costs: speed.Costs, manifest: Path, seconds: float, end: float
) -> None:
    cases = list(product(models, processors().items()))
    rows, share = [], _FIRST_SHARE
    for done, (model, (kind, prefix)) in enumerate(cases):
        cost = costs.of_models[model, kind]
        budget = (end - time.monotonic()) / (len(cases) - done)
        trials = Trials(manifest, seconds=seconds, clients=round(share / cost), budget=budget)
        found = await capacity(f"{model}, {kind}", [*prefix, *SERVE, "--model", model], trials)
        share = (found.held or found.failed * 0.8) * cost
        ratio = f"{found.held * costs.of_peer:.1f}"
        failed = found.failed or ""
        rows.append((f"`{model}`", kind, f"{found.held:,}", found.p99, failed, ratio))
    headings = "Model", "CPU", "Clients held", "p99, ms", "Failed", "Against PocketSphinx"
    print(f"\nPocketSphinx, accurate: {1 / costs.of_peer:.0f} times real time")
    print(markdown_table(headings, *rows))


def main(arguments: argparse.Namespace) -> None:
    end = time.monotonic() + 60 * arguments.minutes
    # From a small process, since a child's peak memory starts at its parent's.
    subprocess.run([sys.executable, "-m", "benchmarks.server.startup"], check=True)
    models = [DEFAULT_MODEL, *arguments.beside]
    strings, phones = (arguments.corpus / f"dev-{name}.jsonl" for name in ("strings", "phones"))
    costs = speed.main([strings, phones], [*models, "tdnn", "gmm"], arguments.rounds)
    run_loop(capacities(models, costs, strings, arguments.seconds, end))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--beside", action="append", default=[], help="another model; repeatable")
    parser.add_argument("--minutes", type=float, default=6, help="for the whole run")
    parser.add_argument("--rounds", type=int, default=5, help="of the speeds")
    parser.add_argument("--seconds", type=float, default=8, help="of each trial of capacity")
    main(parser.parse_args())
