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


def main(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as cache:
        first = cost_of(RECOGNIZE, cache)
        pairs = [(cost_of(RECOGNIZE, cache), cost_of(IMPORTS, cache)) for _ in range(rounds)]
    later, imports = (
        Cost(*map(statistics.median, zip(*runs, strict=True))) for runs in zip(*pairs, strict=True)
    )
    costs = {"The first, which compiles": first, "Later ones": later, "The imports alone": imports}
    rows = [
        (run, f"{seconds:.2f}", f"{cpu:.2f}", f"{cpu / imports.cpu_seconds:.1f}", f"{peak:.0f}")
        for run, (seconds, cpu, peak) in costs.items()
    ]
    print(markdown_table(("Run", "Seconds", "Of CPU", "Against the last row", "Peak MB"), *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="of which the median is taken")
    main(parser.parse_args().rounds)
