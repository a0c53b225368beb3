"""The search for the most clients that a latency limit allows."""

from collections.abc import Awaitable, Callable

from digitwire_client.loadtest.report import Report

_PRECISION = 0.05


def holds(report: Report, limit_ms: float) -> bool:
    p99 = report["final_latency_ms"]["p99"]
    return not report["errors"] and p99 is not None and p99 <= limit_ms


async def find_capacity(
    trial: Callable[[int], Awaitable[Report]], first: int, most: int, limit_ms: float
) -> Report:
    """Double until a trial fails, then bisect.

    Returns the best trial's report (the last one's if none held), with the search's own fields.
    """
    held, failed = 0, most + 1
    reports: dict[int, Report] = {}
    clients = min(first, most)
    while held < most and (failed > most or failed - held > max(1, _PRECISION * held)):
        reports[clients] = await trial(clients)
        if holds(reports[clients], limit_ms):
            held = clients
        else:
            failed = clients
        clients = min(2 * held, most) if failed > most else (held + failed) // 2
    kept = ("clients", "utterances", "errors", "final_latency_ms", "generator_behind")
    return reports[held or failed] | {
        "capacity": held,
        "latency_limit_ms": limit_ms,
        "trials": [
            {name: report[name] for name in kept} | {"held": holds(report, limit_ms)}
            for report in reports.values()
        ],
    }
