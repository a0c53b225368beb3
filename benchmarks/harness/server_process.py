"""A server in its own process, on its own core."""

import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple

import psutil
from prometheus_client.parser import text_string_to_metric_families

SERVE = [str(Path(sys.executable).with_name("digitwire")), "serve", "--port", "0"]
CORES = sorted(os.sched_getaffinity(0))


class Running(NamedTuple):
    address: str
    process: psutil.Process
    http_address: str | None
    metrics_address: str | None

    def count(self, name):
        """A counter of the metrics, or 0 if the server has no port for them."""
        if not self.metrics_address:
            return 0
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.metrics_address}/metrics") as reply:
            families = text_string_to_metric_families(reply.read().decode())
        (family,) = (one for one in families if one.name == f"digitwire_{name}")
        return round(sum(sample.value for sample in family.samples))

    def cpu_seconds(self):
        """Of all threads, to the nanosecond."""
        return time.clock_gettime((~self.process.pid << 3) | 2)  # Linux's clock_getcpuclockid

    def megabytes(self):
        return self.process.memory_info().rss / 1e6


@contextmanager
def on_server_core():
    """This process otherwise keeps the last core."""
    os.sched_setaffinity(0, CORES[:1])
    try:
        yield
    finally:
        os.sched_setaffinity(0, CORES[-1:])


@contextmanager
def running(command, pinned=True):
    with tempfile.NamedTemporaryFile("r") as log, open(log.name, "w") as output:
        with on_server_core() if pinned else nullcontext():
            process = subprocess.Popen(command, stderr=output)
        try:
            while '"listening"' not in (line := log.readline()):
                if process.poll() is not None:
                    raise SystemExit(f"the server failed:\n{Path(log.name).read_text()}")
                time.sleep(0.05)
            event = json.loads(line)
            others = event.get("http_address"), event.get("metrics_address")
            yield Running(event["address"], psutil.Process(process.pid), *others)
        finally:
            process.kill()
            process.wait()
            sys.stderr.writelines(line for line in log if '"level": "info"' not in line)
