"""The board as Prometheus metrics."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from digitwire_server.service import board as columns
from digitwire_server.service.board import Board
from digitwire_server.service.ports import cannot_listen

_COUNTERS = {
    "messages": (columns.MESSAGES, "Frames messages received."),
    "frames": (columns.FRAMES, "Frames decoded."),
    "audio_seconds": (columns.AUDIO_SECONDS, "Audio that the decoded frames stand for."),
    "batches": (columns.BATCHES, "Batches decoded."),
    "cpu_seconds": (columns.CPU_SECONDS, "CPU time of the workers."),
    "worker_restarts": (columns.RESTARTS, "Workers that died and were replaced."),
}
_GAUGES = {
    "workers": (columns.READY, sum, "Workers that take calls."),
    "sessions": (columns.SESSIONS, sum, "Running sessions."),
    "session_limit": (columns.SESSION_LIMIT, sum, "Sessions beyond which new ones are refused."),
    "load": (columns.LOAD, max, "The busiest worker's load from real-time sessions; 1 is full."),
    "advised_step": (columns.MIN_STEP, max, "The least D asked of clients; 1 is no request."),
}


class _BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        board = self._board
        for name, (column, text) in _COUNTERS.items():
            yield CounterMetricFamily(f"digitwire_{name}", text, board.total(column))
        for name, (column, combine, text) in _GAUGES.items():
            yield GaugeMetricFamily(f"digitwire_{name}", text, combine(board.column(column)))  # type: ignore[operator]
        calls = {code.name: column for code, column in columns.CALLS.items()}
        yield self._labelled("calls", "Ended calls, by gRPC status.", "code", calls)
        yield self._labelled("results", "Final results, by status.", "status", columns.RESULTS)
        bounds = [*map(str, columns.LATENCY_BOUNDS), "+Inf"]
        counts = accumulate(map(board.total, columns.LATENCY_BUCKETS))
        yield HistogramMetricFamily(
            "digitwire_final_latency_seconds",
            "From reading a session's newest message to its final result.",
            list(zip(bounds, counts, strict=True)),
            board.total(columns.LATENCY_SUM),
        )

    def _labelled(self, name: str, text: str, label: str, column_of: dict[str, int]) -> Metric:
        family = CounterMetricFamily(f"digitwire_{name}", text, labels=[label])
        for value, column in column_of.items():
            family.add_metric([value], self._board.total(column))
        return family


@contextmanager
def serving_metrics(board: Board, host: str, port: int) -> Iterator[int]:
    """Yields the port."""
    registry = CollectorRegistry()
    registry.register(_BoardCollector(board))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, host.strip("[]"), registry)
    except OSError as error:
        raise cannot_listen(host, port, error) from None
    try:
        yield server.server_port
    finally:
        server.shutdown()
        server.server_close()
