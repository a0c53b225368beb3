"""A run's figures, as JSON fields and as a table."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.speech import Speech
from digitwire_client.loadtest.tally import Tally

Report = dict[str, Any]

_PERCENTILES = {"p50": 50, "p90": 90, "p95": 95, "p99": 99, "max": 100}
_BEHIND_MS = 50  # at p99


def percentiles_ms(seconds: Sequence[float] | np.ndarray) -> dict[str, float | None]:
    if not len(seconds):
        return dict.fromkeys(_PERCENTILES)
    values = np.percentile(seconds, list(_PERCENTILES.values()))
    return {name: round(1000 * float(v), 1) for name, v in zip(_PERCENTILES, values, strict=True)}


def edit_distance(reference: Sequence[str], heard: Sequence[str]) -> int:
    row = list(range(len(heard) + 1))
    for count, symbol in enumerate(reference, 1):
        above, row = row, [count]
        for i, other in enumerate(heard):
            row.append(min(above[i] + (symbol != other), above[i + 1] + 1, row[i] + 1))
    return row[-1]


def make_report(plan: Plan, speeches: list[Speech], tally: Tally) -> Report:
    wrong = spoken = 0
    for answer, count in tally.answers.items():
        symbols = speeches[answer.speech].symbols
        wrong += count * edit_distance(symbols, re.findall(r"[0-9A-Z]|[^\s0-9A-Z]+", answer.digits))
        spoken += count * len(symbols)

    def rate(amount: int | None, bits_each: int = 8) -> int | None:
        known = amount is not None and tally.audio_seconds
        return round(bits_each * (amount or 0) / tally.audio_seconds) if known else None

    lateness = percentiles_ms(np.fromiter(tally.lateness.elements(), np.float32) / 1000)
    return {
        "clients": plan.clients,
        "seconds": round(tally.seconds, 1),
        "utterances": len(tally.latencies),
        "errors": tally.errors.total(),
        "errors_by_status": dict(tally.errors),
        "resends_by_status": dict(tally.resends),
        "duplicate_results": tally.duplicates,
        "final_latency_ms": percentiles_ms(tally.latencies),
        "refusal_latency_ms": percentiles_ms(tally.refusal_times),
        "digit_error_percent": round(100 * wrong / spoken, 2) if spoken else None,
        "audio_seconds": round(tally.audio_seconds, 1),
        "bits_per_second": {
            "payload": rate(tally.payload_bits, 1),
            "wire_up": rate(tally.bytes_sent),
            "wire_down": rate(tally.bytes_received),
        },
        "messages_by_step": {str(step): n for step, n in sorted(tally.messages.items())},
        "partial_results": tally.partials,
        "step_advice": tally.advice,
        "stalls": tally.stalls,
        "disconnects": tally.disconnects,
        "generator_lateness_ms": lateness,
        "generator_behind": (lateness["p99"] or 0) > _BEHIND_MS,
        "timeline": [moment._asdict() for moment in tally.timeline],
    }


def format_table(report: Report) -> str:
    def listed(values: dict) -> str:
        return "  ".join(f"{k} {v:,}" for k, v in values.items() if v is not None)

    digit_error = report["digit_error_percent"]
    rates = {name.replace("_", " "): rate for name, rate in report["bits_per_second"].items()}
    rows = {
        "clients": f"{report['clients']:,}",
        "utterances": f"{report['utterances']:,} ({report['audio_seconds']:,} s of audio sent)",
        "errors": f"{report['errors']:,}  {listed(report['errors_by_status'])}",
        "resent": listed(report["resends_by_status"]),
        "answered twice": report["duplicate_results"],
        "final latency (ms)": listed(report["final_latency_ms"]),
        "refused after (ms)": listed(report["refusal_latency_ms"]),
        "digit error": "" if digit_error is None else f"{digit_error}%",
        "bit/s of a device": listed(rates),
        "messages": listed({f"D={d}:": n for d, n in report["messages_by_step"].items()}),
        "advice to change D": report["step_advice"],
        "stalls": report["stalls"],
        "disconnects": report["disconnects"],
        "generator late (ms)": listed(report["generator_lateness_ms"]),
    }
    return "\n".join(f"{name:21}{value}".rstrip() for name, value in rows.items() if value)
