"""`digitwire evaluate`."""

import json
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import click

from digitwire_server.model import Model, load_model, shipped_names
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import DEFAULT_METHOD, METHODS
from digitwire_server.recognition.session import Options, warm_up
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import DEFAULT_STEP, MAX_STEP
from digitwire_training.commands.trainer_options import FILE
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.sets import CHANNELS, TestSet

_HEADINGS = ("D", "method", "SNR", "digits", "digit%", "95% range", "string%", "sub", "del", "ins")
_ROW = "{:>1}  {:18} {:>4} {:>6} {:>6} {:>11} {:>7} {:>4} {:>4} {:>4} {:>8}"


@click.command()
@click.argument("manifests", nargs=-1, required=True, type=FILE)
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
    "--noise", type=FILE,
    help="A manifest of noise. The rows get it at 20, 15, 10, 5 and 0 dB in turn.",
)  # fmt: skip
@click.option(
    "--snr", "snrs", multiple=True, type=click.FloatRange(-40, 100),
    help="Instead, test every row with --noise at this many dB. May be repeated.",
)  # fmt: skip
@click.option("--channel", type=click.Choice(list(CHANNELS)), help="Degrade the speech first.")
@click.option("--grammar", default="", help="As for recognize.")
@click.option("--known-length", is_flag=True, help="Give each row's digit count as its grammar.")
@click.option(
    "--min-confidence", type=float, default=0.0, show_default=True,
    help="A rejected string's digits count as deletions.",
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
    grammar: str,
    known_length: bool,
    min_confidence: float,
    as_json: bool,
) -> None:
    """Measure digit and string error, through the code that serves."""
    if snrs and not noise:
        raise click.UsageError("--snr needs --noise")
    if grammar and known_length:
        raise click.UsageError("give --grammar or --known-length, not both")
    loaded = load_model(model or shipped_names()[0])
    rules = parse_grammar(grammar, loaded.words)
    each_method = [Options(rules, method, min_confidence) for method in methods]
    sets = [test_set for path in manifests for test_set in _versions(path, channel, noise, snrs)]
    warm_up(loaded)
    width = max(len(test_set.name) for test_set in sets) + 2
    if not as_json:
        click.echo(f"{'set':{width}}" + _ROW.format(*_HEADINGS, "CPU ms/s"))
    for test_set, step, options in product(sets, steps, each_method):
        for row in _rows(loaded, test_set, step, options, known_length):
            click.echo(json.dumps(row) if as_json else _line(row, width))


def _versions(
    manifest: Path, channel: str | None, noise: Path | None, snrs: tuple[float, ...]
) -> list[TestSet]:
    test_set = TestSet.read(manifest)
    if not test_set.seconds:
        raise InputError(f"{manifest} holds no audio")
    if channel:
        test_set = test_set.through(channel)
    if not noise:
        return [test_set]
    noises = TestSet.read(noise)
    return [test_set.with_noise(noises, [snr]) for snr in snrs] or [test_set.with_noise(noises)]


def _rows(
    model: Model, test_set: TestSet, step: int, options: Options, known_length: bool
) -> Iterator[dict[str, Any]]:
    """One for each SNR in the set, then one for the whole if there are several."""
    decoded = decode(model, test_set, step, options, known_length)
    all_errors = decoded.errors()
    snrs = [recording.snr for recording in test_set.recordings]
    groups = {snr: [other == snr for other in snrs] for snr in snrs}
    if len(groups) > 1:
        groups[None] = [True] * len(snrs)
    for snr, chosen in groups.items():
        errors = all_errors.select(chosen)
        substitutions, deletions, insertions = errors.by_kind
        cpu = round(1000 * decoded.cpu_seconds / test_set.seconds, 3) if all(chosen) else None
        yield {
            "set": test_set.name,
            "model": model.name,
            "D": step,
            "method": options.method,
            "snr": snr,
            "utterances": sum(chosen),
            "digits": errors.words,
            "digit_error": round(errors.digit_error, 2),
            "digit_error_interval": [round(bound, 2) for bound in errors.interval()],
            "string_error": round(errors.string_error, 2),
            "substitutions": substitutions,
            "deletions": deletions,
            "insertions": insertions,
            "cpu_ms_per_second": cpu,
        }


def _line(row: dict[str, Any], width: int) -> str:
    snr, cpu = row["snr"], row["cpu_ms_per_second"]
    return f"{row['set']:{width}}" + _ROW.format(
        row["D"],
        row["method"],
        "" if snr is None else f"{snr:g}",
        row["digits"],
        f"{row['digit_error']:.2f}",
        "{:.1f}-{:.1f}".format(*row["digit_error_interval"]),
        f"{row['string_error']:.1f}",
        row["substitutions"],
        row["deletions"],
        row["insertions"],
        "" if cpu is None else f"{cpu:.2f}",
    )
