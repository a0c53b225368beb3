"""A report as a picture."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from digitwire_client.loadtest.report import Report
from digitwire_shared.errors import InputError

_SUFFIXES = (".png", ".svg", ".pdf")
_STYLES = {"refusals": "x--"}  # Refusals are dashed, since the errors' line often hides them.


def check_plot(path: Path) -> None:
    """Checks that the plot can be written, before a run that may be long."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"the plot's name must end in one of {', '.join(_SUFFIXES)}")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: its folder is missing or read-only")
    if not find_spec("matplotlib"):
        raise InputError("--plot needs matplotlib: install digitwire with the [plot] extra")


def save_plot(report: Report, path: Path) -> None:
    from matplotlib.figure import Figure

    searched = "trials" in report
    figure = Figure(figsize=(8, 9.5 if searched else 7), layout="constrained")
    latency, traffic, trouble, *search = figure.subplots(3 + searched)
    timeline = report["timeline"]
    for axes, unit, lines in (
        (latency, "final latency (ms)", {"p50_ms": "p50", "p99_ms": "p99"}),
        (traffic, "count", {"clients": "in a call", "utterances": "results/s"}),
        (
            trouble,
            "each second",
            {"errors": "errors", "refusals": "of those, refusals", "resends": "resends"},
        ),
    ):
        for key, label in lines.items():
            points = [(row["second"], row[key]) for row in timeline if row[key] is not None]
            axes.plot(
                [x for x, _ in points], [y for _, y in points], _STYLES.get(key, ".-"), label=label
            )
        axes.set(xlabel="seconds", ylabel=unit, xlim=(0, len(timeline) + 1))
    latency.set_title(
        f"{report['clients']:,} clients: {report['utterances']:,} results, "
        f"{report['errors']:,} errors, {sum(report['resends_by_status'].values()):,} resends"
    )
    trouble.set_ylim(top=max(1, trouble.get_ylim()[1]))
    if searched:
        _plot_search(search[0], report)
    write_figure(figure, path)


def write_figure(figure: Any, path: Path) -> None:
    """Gives each panel a grid, a legend and an axis that starts at zero, and saves the figure."""
    for axes in figure.axes:
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
        axes.legend()
    try:
        figure.savefig(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _plot_search(axes: Any, report: Report) -> None:
    for held, style, label in ((True, "go", "held"), (False, "rx", "too slow, or errors")):
        trials = [trial for trial in report["trials"] if trial["held"] == held]
        p99 = [trial["final_latency_ms"]["p99"] or 0 for trial in trials]
        axes.plot([trial["clients"] for trial in trials], p99, style, label=label)
    axes.axhline(report["latency_limit_ms"], color="grey", linestyle="--", label="limit")
    axes.set(xlabel="clients", ylabel="p99 (ms)", title=f"capacity: {report['capacity']:,} clients")
