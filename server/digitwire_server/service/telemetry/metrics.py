"""The workers' counters as Prometheus metrics."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from digitwire_server.service.telemetry import counters
from digitwire_server.service.telemetry.counters import CounterTable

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

    def _labelled(self, name: str, text: str, label: str, column_of: dict[str, int]) -> Metric:
        family = CounterMetricFamily(f"digitwire_{name}", text, labels=[label])
        for value, column in column_of.items():
            family.add_metric([value], self._table.total(column))
        return family


@contextmanager
def serving_metrics(table: CounterTable, host: str, port: int) -> Iterator[int]:
    """Yields the port."""
    registry = CollectorRegistry()
    registry.register(_TableCollector(table))
    ProcessCollector(registry=registry)
    server, _ = start_http_server(port, host, registry)
    try:
        yield server.server_port
    finally:
        server.shutdown()
        server.server_close()
