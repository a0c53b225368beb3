"""Builds the Markdown page, and judges claims from the figures."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness.tables import markdown_table
from digitwire_training.evaluation.scoring import Errors


class Page:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._blocks: list[str] = []

    def text(self, *paragraphs: str) -> None:
        self._blocks += [textwrap.fill(p, 100, break_on_hyphens=False) for p in paragraphs]

    def table(self, *rows: Sequence[object]) -> None:
        self._blocks.append(markdown_table(*rows))

    def claims(self, *rows: Sequence[str]) -> None:
        self.table(("The paper", "Here", "Verdict"), *rows)

    def figure(self, figure: Figure, name: str, caption: str) -> None:
        figure.savefig(self._path.parent / "images" / name, dpi=90)
        self._blocks.append(f"![{caption}](images/{name})")

    def write(self) -> None:
        self._path.write_text("\n\n".join(self._blocks) + "\n")


def fewer(
    claim: str, before: Errors, after: Errors, least: float = 0, counted: str = "errors"
) -> tuple[str, str, str]:
    """A claim that `after` has at least `least` percent fewer of what is counted. The interval is
    a paired bootstrap over utterances."""
    pairs = np.array([_COUNTED[counted](errors) for errors in (before, after)], float)
    draws = np.random.default_rng(0).integers(pairs.shape[1], size=(2000, pairs.shape[1]))
    old, new = pairs[:, draws].sum(axis=2)
    low, high = np.percentile(100 * (1 - new / np.maximum(old, 1)), (2.5, 97.5))
    was, now = pairs.sum(axis=1)
    fall = 100 * (1 - now / max(was, 1))
    if high < 0:
        verdict = "**Did not hold**: worse"
    elif low <= 0:
        verdict = "**Did not hold**" if high < least else "No clear difference"
    else:
        verdict = "Held" if fall >= least else "Better, by less than claimed"
    measured = f"{was:.0f} to {now:.0f} {counted}: {-fall:+.0f}% ({-high:+.0f} to {-low:+.0f})"
    return claim, measured, verdict


def at_most(claim: str, value: float, limit: float, measured: str) -> tuple[str, str, str]:
    return claim, measured, "Held" if value <= limit else "**Did not hold**"


_COUNTED = {
    "errors": lambda errors: errors.counts[:, 1:].sum(axis=1),
    "insertions": lambda errors: errors.counts[:, 3],
    "wrong strings": lambda errors: errors.wrong,
}
