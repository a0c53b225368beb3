"""What `digitwire recognize FILE` costs with its embedded server: the first run and later ones.

The baseline is a Python that only imports the libraries that any run needs.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness.models import add_model_option, chosen_models
from benchmarks.harness.tables import markdown_table
from digitwire_shared.sample import SAMPLE_PATH

RECOGNIZE = [str(Path(sys.executable).with_name("digitwire")), "recognize", str(SAMPLE_PATH)]
IMPORTS = [sys.executable, "-c", "import grpc, numba, numpy, soundfile"]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float  # at the peak


def cost_of(command: Sequence[str], cache: str) -> Cost:
    variables = os.environ | {"NUMBA_CACHE_DIR": cache}
    variables.pop("DIGITWIRE_SERVER", None)
    started = time.monotonic()
    process = subprocess.Popen(command, env=variables, stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return Cost(time.monotonic() - started, cpu_seconds, usage.ru_maxrss * 1024 / 1e6)


def main(models: Sequence[str], rounds: int) -> None:
    commands = {f"Later ones, `{name}`": [*RECOGNIZE, f"--model={name}"] for name in models}
    commands["The imports alone"] = IMPORTS
    with tempfile.TemporaryDirectory() as cache:
        costs = {"The first, which compiles": cost_of(next(iter(commands.values())), cache)}
        runs = [[cost_of(command, cache) for command in commands.values()] for _ in range(rounds)]
    for run, its_costs in zip(commands, zip(*runs, strict=True), strict=True):
        costs[run] = Cost(*map(statistics.median, zip(*its_costs, strict=True)))
    imports = costs["The imports alone"]
    rows = [
        (run, f"{seconds:.2f}", f"{cpu:.2f}", f"{cpu / imports.cpu_seconds:.1f}", f"{peak:.0f}")
        for run, (seconds, cpu, peak) in costs.items()
    ]
    print(markdown_table(("Run", "Seconds", "Of CPU", "Against the last row", "Peak MB"), *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="of which the median is taken")
    add_model_option(parser)
    arguments = parser.parse_args()
    main(chosen_models(arguments), arguments.rounds)
