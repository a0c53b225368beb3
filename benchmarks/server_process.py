"""A server in its own process, for the benchmarks of the service."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

SERVE = [str(Path(sys.executable).with_name("digitwire")), "serve", "--port", "0"]
READ_ONLY = [sys.executable, str(Path(__file__).with_name("read_only_server.py"))]
CORES = sorted(os.sched_getaffinity(0))


class Running(NamedTuple):
    address: str
    process: psutil.Process

    def cpu_seconds(self):
        return sum(self.process.cpu_times()[:2])

    def megabytes(self):
        return self.process.memory_info().rss / 1e6


@contextmanager
def running(command):
    """The server gets the first core, and this process keeps the last."""
    with tempfile.NamedTemporaryFile("r") as log, open(log.name, "w") as output:
        os.sched_setaffinity(0, CORES[:1])
        process = subprocess.Popen(command, stderr=output)
        os.sched_setaffinity(0, CORES[-1:])
        try:
            while '"listening"' not in (line := log.readline()):
                if process.poll() is not None:
                    raise SystemExit(f"the server failed:\n{Path(log.name).read_text()}")
                time.sleep(0.05)
            yield Running(json.loads(line)["address"], psutil.Process(process.pid))
        finally:
            process.kill()
            process.wait()
            sys.stderr.writelines(line for line in log if '"level": "info"' not in line)
