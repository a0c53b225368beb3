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
from digitwire_server.model import DEFAULT_MODEL, Model, load_model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.recognition.confidence import confidences
from digitwire_server.recognition.session import Options
from digitwire_training.common.sounds import SOUNDS
from digitwire_training.evaluation.calibration import fit_calibration, harder_versions, outcomes
from digitwire_training.evaluation.decoding import Decoded, decode, right_answer
from digitwire_training.evaluation.scoring import Errors
from digitwire_training.evaluation.sets import TestSet, standard_sets

STRINGS = ("dev-strings", "dev-phones", "dev-joined")
STRANGERS = ("strangers", "tens", "british")
LINES = ("quiet", "clipped", "reverberant", "mu-law", "gsm")
PLACES_KEPT_OUT = ("arroyo-house", "gold-coffee-shop")  # by recipes/numbers.sh
BINS = np.array([0, 0.3, 0.55, 0.85, 0.95, 1.001])
FOLDS = 4
STRICT = 0.9


@cache
def decoded(model: Model, test_set: TestSet, step: int = 2, known: bool = False) -> Decoded:
    return decode(model, test_set, step, known_length=known)


def pooled(model: Model, sets: Iterable[TestSet], step: int = 2, known: bool = False) -> Errors:
    return reduce(operator.add, (decoded(model, one, step, known).errors() for one in sets))


def missed_and_wrong(
    model: Model, test_set: TestSet, step: int = 2, threshold: float | None = None
) -> str:
    counts = decoded(model, test_set, step, False).outcomes(threshold)
    return f"{counts.percent(counts.missed):.1f} / {counts.percent(counts.wrong):.1f}"


def together(*sets: TestSet) -> TestSet:
    return TestSet("", [recording for one in sets for recording in one.recordings])


def table(*rows: Sequence[object]) -> None:
    print(markdown_table(*rows), end="\n\n")


def strangers(model: Model, sets: Sequence[TestSet]) -> None:
    rows = [
        (one.name, len(one.recordings), missed_and_wrong(model, one),
         missed_and_wrong(model, one, threshold=STRICT), missed_and_wrong(model, one, 4),
         with_interval(pooled(model, [one])))
        for one in sets
    ]  # fmt: skip
    headings = "Set", "Utterances", "Missed / wrong", f"At a threshold of {STRICT}", "At D=4"
    table((*headings, "Digit error"), *rows)


def whole_numbers(model: Model, tdnn: Model, sets: dict[str, TestSet]) -> None:
    rows = [
        (name, len(one.recordings), missed_and_wrong(model, one), missed_and_wrong(model, one, 4),
         missed_and_wrong(tdnn, one))
        for name, one in sets.items()
    ]  # fmt: skip
    table(("Set", "Utterances", "Missed / wrong", "At D=4", "`tdnn`"), *rows)


def yes_and_no(model: Model, answers: TestSet, others: Sequence[TestSet]) -> None:
    options, rows = Options(grammar=parse_grammar("boolean", model.words)), []
    for one in (answers, *others):
        given = [result.digits for result in decode(model, one, options=options).results]
        right = sum((digits,) == r.words for digits, r in zip(given, one.recordings, strict=True))
        refused = given.count("")
        rows.append((one.name, len(given), right, len(given) - right - refused, refused))
    table(("Set", "Utterances", "Its own yes or no", "Another answer", "Refused"), *rows)


def digit_errors(model: Model, tdnn: Model, gmm: Model, sets: dict[str, TestSet]) -> None:
    rows = []
    for name, chosen in [*((n, [s]) for n, s in sets.items()), ("all", list(sets.values()))]:
        free, known = pooled(model, chosen), pooled(model, chosen, known=True)
        rates = with_interval(free), f"{free.string_error:.1f}", f"{known.string_error:.1f}"
        others = (f"{pooled(other, chosen).digit_error:.1f}" for other in (tdnn, gmm))
        rows.append((name, free.words, *rates, *others))
    heading = "Set", "Digits", "Digit error", "String error", "With its length known"
    table((*heading, "`tdnn`", "`gmm`"), *rows)

    steps = range(1, 7)
    rates = [pooled(model, sets.values(), step).digit_error for step in steps]
    table(
        ("D", *steps),
        ("Payload, bit/s", *(f"{4400 / step:,.0f}" for step in steps)),
        ("Digit error, all sets", *(f"{rate:.2f}" for rate in rates)),
        ("Against D=2", *(f"{rate / rates[1]:.2f}" for rate in rates)),
    )


def lines_and_rooms(model: Model, tdnn: Model, sets: dict[str, TestSet], rooms: TestSet) -> None:
    strings = [sets[name] for name in STRINGS]
    versions = {"as recorded": strings} | {c: [s.through(c) for s in strings] for c in LINES}
    versions["room, dev-phones alone"] = [sets["dev-phones"].through("room", rooms)]
    rows = [
        (name, with_interval(pooled(model, some)), f"{pooled(tdnn, some).digit_error:.1f}")
        for name, some in versions.items()
    ]
    table(("Channel", "Digit error", "`tdnn`"), *rows)


def sounds(model: Model, tdnn: Model, natural: TestSet, material: dict[str, TestSet]) -> None:
    """On 40 strings, spread evenly over those that both models answer rightly as recorded."""

    def is_right(one: Model, index: int) -> bool:
        result = decoded(one, natural, 2, False).results[index]
        answer = right_answer(one, natural.recordings[index])
        return result.digits == answer and result.confidence >= one.calibration.min_confidence

    right = [
        r for i, r in enumerate(natural.recordings) if is_right(model, i) and is_right(tdnn, i)
    ]
    forty = TestSet("", [right[index] for index in np.linspace(0, len(right) - 1, 40, dtype=int)])
    channels = *SOUNDS, *material, "lost-packets", "eaten-start"
    versions = {c: forty.through(c, material.get(c)) for c in channels}
    rows = [(c, *(missed_and_wrong(m, one) for m in (model, tdnn))) for c, one in versions.items()]
    table(("Channel", "Missed / wrong", "`tdnn`"), *rows)


def no_numbers(model: Model, tdnn: Model, sets: dict[str, TestSet]) -> None:
    def given(one: Model, test_set: TestSet) -> str:
        results = decode(one, test_set, options=Options()).results
        count = sum(result.status == "match" for result in results)
        return f"{count} of {len(results)} ({100 * count / len(results):.1f})"

    rows = [(name, given(model, one), given(tdnn, one)) for name, one in sets.items()]
    table(("Set", "Gives a number", "`tdnn`"), *rows)


def calibration(
    model: Model, strange: Sequence[TestSet], others: Sequence[TestSet], plot: Path
) -> None:
    """Each speaker's confidences come from weights that were fitted on other speakers."""
    of_strangers = outcomes(model, strange, steps=[2])
    harder = harder_versions([*strange, *others])
    found = of_strangers + outcomes(model, [*others, *harder], steps=[2])
    folds = [zlib.crc32(outcome.speaker.encode()) % FOLDS for outcome in found]
    fits = [
        fit_calibration(
            [o for o, f in zip(found, folds, strict=True) if f != fold], model.reads_numbers
        )
        for fold in range(FOLDS)
    ]
    pairs: dict[str, list[tuple[float, bool]]] = {"Strings": [], "Words": []}
    for outcome, fold in zip(found, folds, strict=True):
        sure = confidences(outcome.evidence, fits[fold])
        pairs["Strings"].append((sure.string, outcome.right))
        pairs["Words"] += zip(sure.words, outcome.words_right, strict=True)
    pairs["Strangers' strings"] = pairs["Strings"][: len(of_strangers)]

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
        rows.append((label, *(f"{hit:.3f} at {mean:.3f} ({n:,.0f})" for mean, hit, n in means)))
    axes.set(xlabel="Confidence", ylabel="Share that is right, with 95% interval")
    axes.legend()
    figure.savefig(plot, dpi=100)
    table(("Confidence", *(f"from {low:g}" for low in BINS[:-1])), *rows)


def main(corpus: Path, name: str, plot: Path) -> None:
    model, tdnn, sets = load_model(name), load_model("tdnn"), standard_sets(corpus)
    spoken, prompts, phrases, talk, other, noise, letters, answers = (
        TestSet.read(corpus / f"dev-{part}.jsonl")
        for part in ("spoken", "prompts", "phrases", "talk", "other", "noise", "letters", "answers")
    )
    strange = [TestSet.read(corpus / f"dev-{part}.jsonl") for part in STRANGERS]
    rooms = TestSet.read(corpus / "train-rooms.jsonl").recordings
    unheard = TestSet("", [room for room in rooms if room.speaker in PLACES_KEPT_OUT])
    natural = together(sets["dev-strings"], sets["dev-phones"])
    numbers = {
        "dev-strings and dev-phones": natural,
        "dev-spoken": spoken,
        "dev-prompts": prompts,
        "Strings among words": together(sets["dev-strings"], sets["dev-joined"]).among_words(other),
    }
    refusable = {one.name: one for one in (talk, other, letters)}
    refusable["3 s of dev-noise"] = noise.stretches(400)

    print(f"Model {model.hash}, threshold {model.calibration.min_confidence}\n")
    strangers(model, strange)
    whole_numbers(model, tdnn, numbers | {"dev-phrases (synthetic)": phrases})
    no_numbers(model, tdnn, refusable)
    yes_and_no(model, answers, [talk, strange[0], strange[1]])
    digit_errors(model, tdnn, load_model("gmm"), sets)
    lines_and_rooms(model, tdnn, sets, unheard)
    sounds(model, tdnn, natural, {"talk": talk, "waiting": noise, "echo": prompts})
    calibration(model, strange, [*sets.values(), spoken, prompts, *refusable.values()], plot)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", default=DEFAULT_MODEL)
    parser.add_argument("--plot", type=Path, default=Path("docs/images/calibration.png"))
    arguments = parser.parse_args()
    main(arguments.corpus, arguments.model, arguments.plot)
