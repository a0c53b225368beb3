"""Prints the tables of docs/model-card.md and draws its calibration plot."""

import argparse
import operator
import zlib
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness.tables import markdown_table, with_interval
from digitwire_server.model import Model, load_model
from digitwire_server.recognition.confidence import confidences
from digitwire_server.recognition.session import Options
from digitwire_training.evaluation.calibration import fit_calibration, outcomes
from digitwire_training.evaluation.conditions import CHANNELS
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.scoring import Errors
from digitwire_training.evaluation.sets import TestSet, standard_sets

STRINGS = ("dev-strings", "dev-phones", "dev-joined")
BINS = np.array([0, 0.2, 0.5, 0.7, 0.85, 0.95, 0.99, 1.001])
FOLDS = 4


@cache
def errors_of(model: Model, test_set: TestSet, step: int = 2, known: bool = False) -> Errors:
    return decode(model, test_set, step, known_length=known).errors()


def pooled(model: Model, sets: Iterable[TestSet], step: int = 2, known: bool = False) -> Errors:
    return reduce(operator.add, (errors_of(model, one, step, known) for one in sets))


def table(*rows: Sequence[object]) -> None:
    print(markdown_table(*rows), end="\n\n")


def accuracy(model: Model, gmm: Model, sets: dict[str, TestSet]) -> None:
    rows = []
    for name, chosen in [*((n, [s]) for n, s in sets.items()), ("all", list(sets.values()))]:
        free, known = pooled(model, chosen), pooled(model, chosen, known=True)
        rates = with_interval(free), f"{free.string_error:.1f}", f"{known.string_error:.1f}"
        rows.append((name, free.words, *rates, with_interval(pooled(gmm, chosen))))
    heading = "Set", "Digits", "Digit error", "String error", "With its length known"
    table((*heading, "`gmm` digit error"), *rows)

    steps = range(1, 7)
    rates = [pooled(model, sets.values(), step).digit_error for step in steps]
    table(
        ("D", *steps),
        ("Payload, bit/s", *(f"{4400 / step:,.0f}" for step in steps)),
        ("Digit error, all sets", *(f"{rate:.2f}" for rate in rates)),
        ("Against D=2", *(f"{rate / rates[1]:.2f}" for rate in rates)),
    )
    strings = [sets[name] for name in STRINGS]
    versions = {"as recorded": strings} | {c: [s.through(c) for s in strings] for c in CHANNELS}
    table(
        ("Channel", "Digit error"),
        *((name, with_interval(pooled(model, some))) for name, some in versions.items()),
    )


def rejection(model: Model, sets: dict[str, TestSet], other: TestSet, noise: TestSet) -> None:
    def matches(test_set: TestSet) -> np.ndarray:
        results = decode(model, test_set, options=Options()).results
        return np.array([result.status == "match" for result in results])

    def share(label: str, flags: np.ndarray) -> tuple[str, str, str]:
        return label, f"{flags.sum()} of {len(flags):,}", f"{100 * flags.mean():.1f}"

    rows = [share("dev-other gives digits", matches(other))]
    rows.append(share("Three seconds of dev-noise give digits", matches(noise)))
    for label, names in ("clean strings", STRINGS), ("utterances of all sets", tuple(sets)):
        matched = np.concatenate([matches(sets[name]) for name in names])
        wrong = pooled(model, [sets[name] for name in names]).wrong
        rows.append(share(f"Right {label} are rejected", ~matched[~wrong]))
        rows.append(share(f"Wrong {label} are rejected", ~matched[wrong]))
    table((f"At the threshold of {model.calibration.min_confidence}", "Count", "%"), *rows)


def calibration(model: Model, sets: Sequence[TestSet], plot: Path) -> None:
    """Each speaker's confidences come from weights that were fitted on other speakers."""
    found = outcomes(model, sets, steps=[2])
    folds = [zlib.crc32(outcome.speaker.encode()) % FOLDS for outcome in found]
    fits = [
        fit_calibration([o for o, f in zip(found, folds, strict=True) if f != fold])
        for fold in range(FOLDS)
    ]
    pairs: dict[str, list[tuple[float, bool]]] = {"Strings": [], "Words": []}
    for outcome, fold in zip(found, folds, strict=True):
        sure = confidences(outcome.evidence, fits[fold])
        pairs["Strings"].append((sure.string, outcome.right))
        pairs["Words"] += zip(sure.words, outcome.words_right, strict=True)

    figure = Figure(figsize=(4.6, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="0.7", linewidth=1)
    rows = []
    for label, values in pairs.items():
        claimed, right = np.array(values).T
        groups = [np.digitize(claimed, BINS) == index for index in range(1, len(BINS))]
        means = np.array([(claimed[g].mean(), right[g].mean(), g.sum()) for g in groups])
        spread = np.sqrt(means[:, 1] * (1 - means[:, 1]) / means[:, 2])
        axes.errorbar(means[:, 0], means[:, 1], 1.96 * spread, marker="o", capsize=2, label=label)
        rows.append((f"{label} right", *(f"{hit:.3f} of {n:,.0f}" for _, hit, n in means)))
    axes.set(xlabel="Confidence", ylabel="Share that is right, with 95% interval")
    axes.legend()
    figure.savefig(plot, dpi=100)
    table(("Confidence", *(f"from {low:g}" for low in BINS[:-1])), *rows)


def main(corpus: Path, name: str, plot: Path) -> None:
    model, sets = load_model(name), standard_sets(corpus)
    other = TestSet.read(corpus / "dev-other.jsonl")
    noise = TestSet.read(corpus / "dev-noise.jsonl").stretches(400)
    print(f"Model {model.hash}\n")
    accuracy(model, load_model("gmm"), sets)
    rejection(model, sets, other, noise)
    calibration(model, [*sets.values(), other, noise], plot)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", default="tdnn")
    parser.add_argument("--plot", type=Path, default=Path("docs/images/calibration.png"))
    arguments = parser.parse_args()
    main(arguments.corpus, arguments.model, arguments.plot)
