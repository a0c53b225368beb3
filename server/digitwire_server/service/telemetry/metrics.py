"""The workers' counters as Prometheus metrics."""

import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from itertools import accumulate
from socketserver import ThreadingTCPServer
from typing import Any

from grpc import StatusCode
from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from digitwire_server.service.telemetry import counters, logs
from digitwire_server.service.telemetry.counters import CounterTable

VERSION = version("digitwire")
SILENT_SECONDS = 5.0  # A connection that sends or reads nothing for so long is closed.

# A series that starts at its first count hides that count from rate(), so these always exist.
_USUAL_CODES = (StatusCode.OK, StatusCode.RESOURCE_EXHAUSTED)
_COUNTERS = {
    "messages": (counters.MESSAGES, "Frames messages received."),
    "frames": (counters.FRAMES, "Frames decoded."),
    "audio_seconds": (counters.AUDIO_SECONDS, "Audio that the decoded frames stand for."),
    "batches": (counters.BATCHES, "Batches decoded."),
    "cpu_seconds": (counters.CPU_SECONDS, "CPU time of the workers."),
    "second_passes": (counters.SECOND_PASSES, "Utterances that the second pass decoded."),
    "second_passes_dropped": (counters.SECOND_PASSES_DROPPED, "Second passes left out under load."),
    "second_pass_cpu_seconds": (counters.SECOND_PASS_SECONDS, "CPU time of the second passes."),
    "worker_restarts": (counters.RESTARTS, "Workers that died or froze, and were replaced."),
}
_GAUGES = {
    "workers": (counters.READY, sum, "Workers that take calls."),
    "sessions": (counters.SESSIONS, sum, "Running sessions."),
    "session_limit": (counters.SESSION_LIMIT, sum, "Sessions beyond which new ones are refused."),
    "load": (counters.LOAD, max, "The busiest worker's load from real-time sessions; 1 is full."),
    "advised_step": (counters.MIN_STEP, max, "The least D asked of clients; 1 is no request."),
}


class _TableCollector(Collector):
    def __init__(self, table: CounterTable) -> None:
        self._table = table

    def collect(self) -> Iterator[Metric]:
        table = self._table
        for name, (column, text) in _COUNTERS.items():
            yield CounterMetricFamily(f"digitwire_{name}", text, table.total(column))
        for name, (column, combine, text) in _GAUGES.items():
            yield GaugeMetricFamily(f"digitwire_{name}", text, combine(table.column(column)))  # type: ignore[operator]
        calls = {code.name: column for code, column in counters.CALLS.items()}
        yield self._labelled("calls", "Ended calls, by gRPC status.", "code", calls)
        yield self._labelled("call_failures", "Failed calls, by cause.", "cause", counters.CAUSES)
        yield self._token_calls()
        yield self._build_info()
        yield GaugeMetricFamily(
            "digitwire_reload_failed", "1 if the latest reload was refused.", table.reload_failed
        )
        yield self._labelled("results", "Final results, by status.", "status", counters.RESULTS)
        yield self._labelled("refusals", "No-match results, by reason.", "reason", counters.REASONS)
        yield self._labelled("warnings", "Warnings in results.", "warning", counters.WARNINGS)
        bounds = [*map(str, counters.LATENCY_BOUNDS), "+Inf"]
        counts = accumulate(map(table.total, counters.LATENCY_BUCKETS))
        yield HistogramMetricFamily(
            "digitwire_final_latency_seconds",
            "From reading a session's newest message to its final result.",
            list(zip(bounds, counts, strict=True)),
            table.total(counters.LATENCY_SUM),
        )

    def _token_calls(self) -> Metric:
        table, text = self._table, "Ended calls, by their token's name and gRPC status."
        family = CounterMetricFamily("digitwire_token_calls", text, labels=["token", "code"])
        for name, slot in table.name_slots.items():
            for code in StatusCode:
                if (calls := table.total(table.name_column(slot, code))) or code in _USUAL_CODES:
                    family.add_metric([name, code.name], calls)
        return family

    def _build_info(self) -> Metric:
        labels = ["version", "model", "model_hash"]
        family = GaugeMetricFamily("digitwire_build_info", "1 for each model.", labels=labels)
        for name, model_hash in self._table.model_hashes.items():
            family.add_metric([VERSION, name, model_hash], 1)
        return family

    def _labelled(self, name: str, text: str, label: str, column_of: dict[str, int]) -> Metric:
        family = CounterMetricFamily(f"digitwire_{name}", text, labels=[label])
        for value, column in column_of.items():
            family.add_metric([value], self._table.total(column))
        return family


class _HttpServer(ThreadingTCPServer):
    daemon_threads = True

    def handle_error(self, *_: Any) -> None:
        """The default prints a plain traceback into the JSON log, even for a client's reset."""
        if (error := sys.exception()) and not isinstance(error, OSError):
            logs.crash(error)


@contextmanager
def serving_metrics(table: CounterTable, bound: socket.socket) -> Iterator[None]:
    """Listens on the `bound` socket, and closes it at the end."""

    class Handler(MetricsHandler):
        registry = CollectorRegistry()
        timeout = SILENT_SECONDS

    Handler.registry.register(_TableCollector(table))
    ProcessCollector(registry=Handler.registry)
    with _HttpServer(bound.getsockname(), Handler, bind_and_activate=False) as server:
        server.socket.close()
        server.socket = bound
        bound.listen()
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
