"""Figures as Markdown."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the server's benchmarks run without the [train] extra
    from digitwire_training.evaluation.scoring import Errors


def markdown_table(*rows: Sequence[object]) -> str:
    ruled = rows[0], ["---"] * len(rows[0]), *rows[1:]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in ruled)


def with_interval(errors: "Errors") -> str:
    return "{:.1f} ({:.1f}-{:.1f})".format(errors.digit_error, *errors.interval())
