"""The picture of `digitwire evaluate --plot`."""

import math
from collections.abc import Sequence
from pathlib import Path

from digitwire_client.loadtest.plot import write_figure
from digitwire_training.evaluation.thresholds import Trade, advise

_MARKED = (0.0, 0.5, 0.8, 0.9, 0.99)
_LEAST_SPACING = 4  # percentage points between labels


def plot_trades(trades: Sequence[Trade], max_wrong: float | None, path: Path) -> None:
    """Draws a line of wrong against refused for each trade."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for trade in trades:
        points = {
            threshold: (counts.percent(counts.refused), counts.percent(counts.wrong))
            for threshold, counts in trade.outcomes.items()
        }
        # matplotlib would read dollar signs in a file's name as mathematics, and leave a label
        # that starts with an underscore out of the legend.
        label = " " + trade.label.replace("$", r"\$")
        (line,) = axes.plot(*zip(*points.values(), strict=True), label=label, clip_on=False)
        advised = advise(trade, max_wrong).min_confidence if max_wrong else None
        marked: list[tuple[float, float]] = []
        for threshold in (t for t in (advised, *_MARKED) if t is not None):
            point = points[threshold]
            if any(math.dist(point, other) < _LEAST_SPACING for other in marked):
                continue
            marked.append(point)
            style = "*" if threshold == advised else "."
            axes.plot(*point, style, color=line.get_color(), markersize=12, clip_on=False)
            axes.annotate(f"{threshold:g}", point, (4, 5), textcoords="offset points")
    if max_wrong:
        axes.axhline(max_wrong, color="grey", linestyle="--", label="--max-wrong")
    axes.set(xlabel="Refused, %", ylabel="Wrong, %", title="Results at each --min-confidence")
    axes.set_xlim(left=0)
    write_figure(figure, path)
