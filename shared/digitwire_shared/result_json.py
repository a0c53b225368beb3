"""A result as JSON, for the commands and for the HTTP port."""

import json
from typing import Any

from digitwire_shared.results import Result


def json_line(file: str | None, result: Result, audio_seconds: float | None, **more: Any) -> str:
    """`audio_seconds` is None for one of a stream's results, which states its own span."""
    span = {"start": result.start, "end": result.end} if audio_seconds is None else {}
    if result.spoken_at is not None:
        span["spoken_at"] = round(result.spoken_at, 2)
    seconds = result.end - result.start if audio_seconds is None else audio_seconds
    fields = {
        "file": file,
        "status": result.status,
        "digits": result.digits,
        "confidence": round(result.confidence, 4),
        "words": [
            {"word": w.word, "start": w.start, "end": w.end, "confidence": round(w.confidence, 4)}
            for w in result.words
        ],
        "alternatives": [
            {"digits": a.digits, "confidence": round(a.confidence, 4)} for a in result.alternatives
        ],
        "audio_seconds": round(seconds, 3),
        "payload_bits": result.payload_bits,
        "heard": result.heard,
        "reason": result.reason,
        "warnings": result.warnings,
        "command": result.command,
        "second_pass_dropped": result.second_pass_dropped,
    }
    return json.dumps(fields | span | more)
