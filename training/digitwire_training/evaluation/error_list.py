"""The CSV of `digitwire evaluate --errors`: one row for each recording that was missed."""

import csv
import io
from collections.abc import Iterable, Iterator
from pathlib import Path

from digitwire_shared.archive import write_file
from digitwire_training.evaluation.decoding import Decoded
from digitwire_training.evaluation.scoring import outcome_of

Row = tuple[str | float, ...]
_HEADINGS = (
    "outcome", "said", "expected", "heard", "confidence", "reason", "warnings", "speaker", "id",
    "file", "offset", "set", "snr", "D", "method", "min_confidence",
)  # fmt: skip


def missed_rows(decoded: Decoded, step: int, threshold: float) -> Iterator[Row]:
    recordings, results = decoded.test_set.recordings, decoded.at_threshold(threshold).results
    for recording, answer, result in zip(recordings, decoded.answers, results, strict=True):
        if (outcome := outcome_of(answer, result)) != "right":
            yield (
                outcome,
                " ".join(recording.words),
                answer,
                result.digits or result.command or result.heard,
                round(result.confidence, 4),
                "no-input" if result.status == "no-input" else result.reason,
                " ".join(result.warnings),
                recording.speaker,
                recording.id,
                str(recording.path or ""),
                recording.offset,
                decoded.test_set.name,
                "" if recording.snr is None else recording.snr,
                step,
                decoded.options.method,
                threshold,
            )


def write_error_list(path: Path, rows: Iterable[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_HEADINGS)
    for row in rows:
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in row)
    # Excel reads a file as UTF-8 only if it starts with a byte-order mark.
    write_file(path, text.getvalue().encode("utf-8-sig", "backslashreplace"))


def as_text(cell: str) -> str:
    """Puts an apostrophe before what a spreadsheet might take for a number, date or formula."""
    is_words = cell[:1].isalpha() and not any(map(str.isdigit, cell))
    return cell if not cell or (is_words and cell.lower() not in ("true", "false")) else f"'{cell}"
