"""Prints the accuracy tables of docs/model-card.md."""

import argparse
import operator
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, reduce
from pathlib import Path

from benchmarks.accuracy import stock_whisper
from benchmarks.harness.tables import markdown_table
from digitwire_server.model import DEFAULT_MODEL, Model, load_model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.recognition.session import Options
from digitwire_training.evaluation.decoding import NO_REJECTION, Decoded, decode
from digitwire_training.evaluation.sets import Recording, TestSet, standard_sets

PLACES_KEPT_OUT = ("arroyo-house", "gold-coffee-shop")  # by recipes/common.sh
WORDS_KEPT_OUT = ("left", "down", "stop", "up", "help")  # by recipes/listener.sh
MORE_COMMANDS = ("repeat", "cancel", "next", "go back", "start over", "operator", "skip")
CHANNELS = (
    "clipped", "gsm", "lost-packets", "music", "room", "talk", "echo", "eaten-start", "cut-start",
    "cut-end", "own-echo", "wrong-rate", "stutter", "slow", "tiny", "wrapped", "wrong-law",
)  # fmt: skip
STRICT = 0.9


@cache
def decoded(model: Model, test_set: TestSet, step: int) -> Decoded:
    return decode(model, test_set, step)


def missed_and_wrong(one: Decoded, threshold: float | None = None) -> str:
    counts = one.outcomes(threshold)
    return f"{counts.percent(counts.missed):.1f} / {counts.percent(counts.wrong):.1f}"


def together(*sets: TestSet) -> TestSet:
    return TestSet("", [recording for one in sets for recording in one.recordings])


def table(*rows: Sequence[object]) -> None:
    print(markdown_table(*rows), end="\n\n", flush=True)


def strangers(model: Model, fast: Model, sets: Iterable[TestSet]) -> None:
    rows = [
        (one.name, len(one.recordings), missed_and_wrong(decoded(model, one, 2)),
         missed_and_wrong(decoded(model, one, 2), STRICT), missed_and_wrong(decoded(model, one, 4)),
         missed_and_wrong(decoded(fast, one, 2)),
         "{:.1f} / {:.1f}".format(*stock_whisper.missed_and_wrong(one)))
        for one in sets
    ]  # fmt: skip
    table(
        ("Set", "Rows", "`numbers`", f"At {STRICT}", "At D=4", "`numbers-fast`", "Whisper"), *rows
    )


def whole_numbers(models: Sequence[Model], sets: dict[str, TestSet]) -> None:
    rows = [
        (name, len(one.recordings), *(missed_and_wrong(decoded(m, one, 2)) for m in models))
        for name, one in sets.items()
    ]
    table(("Set", "Rows", "`numbers`", "`numbers-fast`"), *rows)


def digit_errors(models: Sequence[Model], sets: dict[str, TestSet]) -> None:
    def error(model: Model, some: Iterable[TestSet]) -> str:
        errors = reduce(operator.add, (decoded(model, one, 2).errors() for one in some))
        return f"{errors.digit_error:.1f}"

    groups = {name: [one] for name, one in sets.items()} | {"all": list(sets.values())}
    table(("Model", *groups), *((m.name, *(error(m, g) for g in groups.values())) for m in models))


def share(count: int, of: int) -> str:
    return f"{count} of {of}"


def no_numbers(models: Sequence[Model], sets: dict[str, TestSet]) -> None:
    def given(model: Model, one: TestSet) -> str:
        results = decode(model, one, options=Options()).results
        return share(sum(result.status == "match" for result in results), len(results))

    rows = [(name, *(given(model, one) for model in models)) for name, one in sets.items()]
    table(("Gives a number", "`numbers`", "`numbers-fast`"), *rows)


def under(
    model: Model, rows: Sequence[Recording], grammar: str = "", commands: tuple[str, ...] = ()
) -> Decoded:
    options = replace(NO_REJECTION, grammar=parse_grammar(grammar, model.words), commands=commands)
    return decode(model, TestSet("", list(rows)), options=options)


def other_words(model: Model, dev: dict[str, TestSet]) -> None:
    letters, other, talk = (dev[name].recordings for name in ("letters", "other", "talk"))
    spelled = [r for r in other if len(r.words) > 1 and max(map(len, r.words)) == 1]
    commands, threshold = WORDS_KEPT_OUT + MORE_COMMANDS, model.calibration.min_confidence
    kept_out = [r for r in other if " ".join(r.words) in WORDS_KEPT_OUT]
    runs = {
        "Radio names": under(
            model, [r for r in letters if len("".join(r.words)) > 1], "pattern:[A-Z]"
        ),
        "Lone letters": under(
            model, [r for r in letters if len("".join(r.words)) == 1], "pattern:[A-Z]"
        ),
        "Spelled words": under(model, spelled, "pattern:[A-Z]+"),
        "Commands": under(model, kept_out, commands=commands),
        "Yes and no": under(model, dev["answers"].recordings, "boolean"),
    }
    table(
        ("Said", "Rows", "Missed / wrong"),
        *((name, len(run.results), missed_and_wrong(run)) for name, run in runs.items()),
    )
    print(f"Letter error of the spelled words: {runs['Spelled words'].errors().digit_error:.1f}")
    numbers = together(dev["strangers"], dev["tens"]).recordings
    for name, rows in ("numbers", numbers), ("dev-talk", talk):
        results = under(model, rows, commands=commands).at_threshold(threshold).results
        print(f"Commands in {name}: {share(sum(bool(r.command) for r in results), len(rows))}")
    results = under(model, talk, "boolean").at_threshold(threshold).results
    print(f"Answers in dev-talk: {share(sum(bool(r.digits) for r in results), len(talk))}\n")


def main(corpus: Path, name: str) -> None:
    model, older = load_model(name), standard_sets(corpus)
    models = model, replace(model, name=f"{model.name}-fast", listener=None)
    parts = "callers strangers tens british spoken prompts talk other noise letters answers"
    dev = {part: TestSet.read(corpus / f"dev-{part}.jsonl") for part in parts.split()}
    rooms = TestSet.read(corpus / "train-rooms.jsonl").recordings
    material = {
        "room": TestSet("", [room for room in rooms if room.speaker in PLACES_KEPT_OUT]),
        "talk": dev["talk"],
        "echo": dev["prompts"],
    }
    natural = together(older["dev-strings"], older["dev-phones"])
    joined = together(older["dev-strings"], older["dev-joined"])
    strings = TestSet("", [r for r in natural.recordings if len(r.words) > 2][::2])

    print(f"Model {model.hash}, threshold {model.calibration.min_confidence}\n")
    strangers(*models, [dev[part] for part in ("callers", "strangers", "tens")])
    others = {one.name: one for one in (dev["british"], dev["spoken"], older["dev-trimmed"])}
    others |= {"Clear strings": natural, "Strings among words": joined.among_words(dev["other"])}
    whole_numbers(models, others)
    refusable = {one.name: one for one in (dev["talk"], dev["other"], dev["letters"])}
    no_numbers(models, refusable | {"3 s of dev-noise": dev["noise"].stretches(400)})
    digit_errors(models, older)
    other_words(model, dev)
    whole_numbers(models, {c: strings.through(c, material.get(c)) for c in CHANNELS})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", default=DEFAULT_MODEL)
    arguments = parser.parse_args()
    main(arguments.corpus, arguments.model)
