"""`digitwire evaluate`."""

import json
import os
from collections.abc import Iterator
from itertools import compress, product
from pathlib import Path
from typing import Any

import click

from digitwire_server.model import Model, load_model, shipped_names
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import DEFAULT_METHOD, METHODS
from digitwire_server.recognition.session import Options, warm_up
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import DEFAULT_STEP, MAX_STEP
from digitwire_training.evaluation.conditions import CHANNELS, NEED_MATERIAL
from digitwire_training.evaluation.decoding import decode, right_answer
from digitwire_training.evaluation.scoring import count_outcomes
from digitwire_training.evaluation.sets import TestSet

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_HEADINGS = ("D", "method", "SNR", "digits", "digit%", "95% range", "string%", "sub", "del", "ins")
_OUTCOMES = ("right", "wrong", "refused")
_ROW = "{:>1}  {:18} {:>4} {:>6} {:>6} {:>11} {:>7} {:>4} {:>4} {:>4} {:>8} {:>6} {:>6} {:>7}"


@click.command()
@click.argument("manifests", nargs=-1, required=True, type=_FILE)
@click.option("--model", metavar="NAME_OR_PATH", help="[default: the default model]")
@click.option(
    "-D", "steps", multiple=True, type=click.IntRange(1, MAX_STEP), default=[DEFAULT_STEP],
    show_default=True, help="Keep every D-th frame. May be repeated.",
)  # fmt: skip
@click.option(
    "--method", "methods", multiple=True, type=click.Choice(list(METHODS)),
    default=[DEFAULT_METHOD], show_default=True, help="May be repeated.",
)  # fmt: skip
@click.option(
    "--noise", type=_FILE,
    help="A manifest of noise. The rows get it at 20, 15, 10, 5 and 0 dB in turn.",
)  # fmt: skip
@click.option(
    "--snr", "snrs", multiple=True, type=click.FloatRange(-40, 100),
    help="Instead, test every row with --noise at this many dB. May be repeated.",
)  # fmt: skip
@click.option("--channel", type=click.Choice(list(CHANNELS)), help="Degrade the speech first.")
@click.option(
    "--using", "material", type=_FILE,
    help="The manifest that a --channel needs: "
    + ", ".join(f"{what} for {channel}" for channel, what in NEED_MATERIAL.items()) + ".",
)  # fmt: skip
@click.option("--grammar", default="", help="As for recognize.")
@click.option("--known-length", is_flag=True, help="Give each row's digit count as its grammar.")
@click.option(
    "--min-confidence", type=float,
    help="A rejected string's digits count as deletions.  "
    "[default: 0 for the error rates, and the model's own for right, wrong and refused]",
)  # fmt: skip
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each row.")
def evaluate(
    manifests: tuple[Path, ...],
    model: str | None,
    steps: tuple[int, ...],
    methods: tuple[str, ...],
    noise: Path | None,
    snrs: tuple[float, ...],
    channel: str | None,
    material: Path | None,
    grammar: str,
    known_length: bool,
    min_confidence: float | None,
    as_json: bool,
) -> None:
    """Measure errors, and right, wrong and refused numbers, through the code that serves."""
    if snrs and not noise:
        raise click.UsageError("--snr needs --noise")
    if grammar and known_length:
        raise click.UsageError("give --grammar or --known-length, not both")
    if (channel in NEED_MATERIAL) != bool(material):
        raise click.UsageError(f"--using goes with the channels {', '.join(NEED_MATERIAL)}")
    loaded = load_model(model or shipped_names()[0])
    rules = parse_grammar(grammar, loaded.words) if grammar else None
    each_method = [Options(rules, method, min_confidence or 0.0) for method in methods]
    sets = [
        version
        for path, name in zip(manifests, _names(manifests), strict=True)
        for version in _versions(_read(path, name, channel, material), noise, snrs)
    ]
    threshold = loaded.calibration.min_confidence if min_confidence is None else min_confidence
    warm_up(loaded)
    width = max(len(test_set.name) for test_set in sets) + 2
    if not as_json:
        click.echo(f"{'set':{width}}" + _ROW.format(*_HEADINGS, "CPU ms/s", *_OUTCOMES))
    for test_set, step, options in product(sets, steps, each_method):
        for row in _rows(loaded, test_set, step, options, known_length, threshold):
            click.echo(json.dumps(row) if as_json else _line(row, width))


def _names(manifests: tuple[Path, ...]) -> list[str]:
    """Each file's stem, with as much of its path as tells it from others of that stem."""
    names = []
    for path in (manifest.absolute() for manifest in manifests):
        twins = {other.absolute() for other in manifests if other.stem == path.stem}
        shared = os.path.commonpath([twin.parent for twin in twins])
        is_alone_there = sum(twin.parent == path.parent for twin in twins) == 1
        names.append(os.path.relpath(path.with_suffix("") if is_alone_there else path, shared))
    return names


def _read(manifest: Path, name: str, channel: str | None, material: Path | None) -> TestSet:
    test_set = TestSet(name, TestSet.read(manifest).recordings)
    if not test_set.seconds:
        raise InputError(f"{manifest} holds no audio")
    if channel:
        return test_set.through(channel, TestSet.read(material) if material else None)
    return test_set


def _versions(test_set: TestSet, noise: Path | None, snrs: tuple[float, ...]) -> list[TestSet]:
    if not noise:
        return [test_set]
    noises = TestSet.read(noise)
    return [test_set.with_noise(noises, [snr]) for snr in snrs] or [test_set.with_noise(noises)]


def _rows(
    model: Model,
    test_set: TestSet,
    step: int,
    options: Options,
    known_length: bool,
    threshold: float,
) -> Iterator[dict[str, Any]]:
    """One for each SNR in the set, then one for the whole if there are several."""
    decoded = decode(model, test_set, step, options, known_length)
    all_errors = decoded.errors()
    answers = [right_answer(model, recording) for recording in test_set.recordings]
    snrs = [recording.snr for recording in test_set.recordings]
    groups = {snr: [other == snr for other in snrs] for snr in snrs}
    if len(groups) > 1:
        groups[None] = [True] * len(snrs)
    for snr, chosen in groups.items():
        errors = all_errors.select(chosen)
        substitutions, deletions, insertions = errors.by_kind
        results = list(compress(decoded.results, chosen))
        outcomes = count_outcomes(list(compress(answers, chosen)), results, threshold)
        cpu = round(1000 * decoded.cpu_seconds / test_set.seconds, 3) if all(chosen) else None
        interval = [round(bound, 2) for bound in errors.interval()] if errors.words else None
        yield {
            "set": test_set.name,
            "model": model.name,
            "D": step,
            "method": options.method,
            "snr": snr,
            "utterances": sum(chosen),
            "digits": errors.words,
            "digit_error": round(errors.digit_error, 2) if errors.words else None,
            "digit_error_interval": interval,
            "string_error": round(errors.string_error, 2),
            "substitutions": substitutions,
            "deletions": deletions,
            "insertions": insertions,
            "cpu_ms_per_second": cpu,
            **outcomes._asdict(),
        }


def _line(row: dict[str, Any], width: int) -> str:
    snr, cpu = row["snr"], row["cpu_ms_per_second"]
    return f"{row['set']:{width}}" + _ROW.format(
        row["D"],
        row["method"],
        "" if snr is None else f"{snr:g}",
        row["digits"],
        f"{row['digit_error']:.2f}" if row["digits"] else "",
        "{:.1f}-{:.1f}".format(*row["digit_error_interval"]) if row["digits"] else "",
        f"{row['string_error']:.1f}",
        row["substitutions"],
        row["deletions"],
        row["insertions"],
        "" if cpu is None else f"{cpu:.2f}",
        *(row[name] for name in _OUTCOMES),
    )
