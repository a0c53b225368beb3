"""`digitwire evaluate`."""

import json
import math
import os
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import click

from digitwire_client.commands.options import commands_option
from digitwire_client.commands.string_list import read_list_grammar
from digitwire_client.loadtest.plot import check_plot
from digitwire_client.text import printable
from digitwire_server.model import (
    DEFAULT_MODEL,
    ForeignProfileError,
    Model,
    earlier_weights,
    load_model,
)
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import DEFAULT_METHOD, METHODS
from digitwire_server.recognition.refitting import can_refit, refit
from digitwire_server.recognition.session import Options, Session, warm_up
from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import DEFAULT_STEP, MAX_STEP
from digitwire_shared.outputs import output_option
from digitwire_shared.profiles import profiles_in
from digitwire_training.evaluation import error_list, report
from digitwire_training.evaluation.conditions import CHANNEL_HELP, CHANNELS, NEED_MATERIAL
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.sets import TestSet
from digitwire_training.evaluation.thresholds import Trade, trade_of
from digitwire_training.evaluation.trade_plot import plot_trades

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command(epilog=CHANNEL_HELP)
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
@click.option("--grammar-list", type=_FILE, help="Allow only these strings, one a line.")
@click.option("--known-length", is_flag=True, help="Give each row's digit count as its grammar.")
@commands_option
@click.option("--profile", type=_FILE, help="A speaker profile from `digitwire enroll`.")
@click.option(
    "--min-confidence", "thresholds", multiple=True, type=click.FloatRange(0, 1),
    help="A rejected string's digits count as deletions. May be repeated.  "
    "[default: 0 for the error rates, and the model's own for right, wrong and refused]",
)  # fmt: skip
@click.option(
    "--max-wrong", metavar="PERCENT", type=click.FloatRange(0.001, 50),
    help="Find the --min-confidence that keeps wrong results under this share of the recordings.",
)  # fmt: skip
@output_option("--plot", "plot", help="Draw wrong against refused, as PNG, SVG or PDF.")
@output_option(
    "--errors", "list of errors", adds_force=False, help="List each missed recording in this CSV."
)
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
    grammar_list: Path | None,
    known_length: bool,
    commands: tuple[str, ...],
    profile: Path | None,
    thresholds: tuple[float, ...],
    max_wrong: float | None,
    plot: Path | None,
    errors: Path | None,
    as_json: bool,
) -> None:
    """Measure errors, and right, wrong and refused numbers, through the code that serves."""
    if snrs and not noise:
        raise click.UsageError("--snr needs --noise")
    if sum(map(bool, (grammar, grammar_list, known_length))) > 1:
        raise click.UsageError("give only one of --grammar, --grammar-list and --known-length")
    if (channel in NEED_MATERIAL) != bool(material):
        raise click.UsageError(f"--using goes with the channels {', '.join(NEED_MATERIAL)}")
    if any(math.isnan(value) for value in (*thresholds, *snrs, max_wrong or 0)):
        raise click.UsageError("--min-confidence, --max-wrong and --snr take numbers, not nan")
    if plot and errors and plot.resolve() == errors.resolve():
        raise click.UsageError("--plot and --errors name the same file")
    if plot:
        check_plot(plot)
    loaded, adaptation = load_model(model or DEFAULT_MODEL), b""
    if profile:
        loaded, adaptation = _as_served(loaded, read_file(profile))
    grammar = read_list_grammar(grammar_list) if grammar_list else grammar
    rules = parse_grammar(grammar, loaded.words) if grammar else None
    options = Options(rules, min_confidence=0, profile=adaptation, commands=commands)
    Session(loaded, options)  # This refuses bad options before the slow reading of the audio.
    sets = [
        version
        for path, name in zip(manifests, _names(manifests), strict=True)
        for version in _versions(_read(path, name, channel, material), noise, snrs)
    ]
    warm_up(loaded)

    width = max(len(test_set.name) for test_set in sets) + 2
    trades: list[Trade] = []
    missed: list[error_list.Row] = []
    if not as_json:
        click.echo(report.heading(width))
    for test_set, step, method in product(sets, steps, methods):
        decoded = decode(loaded, test_set, step, replace(options, method=method), known_length)
        trades.append(trade_of(_label(test_set, step, method, bool(snrs)), decoded))
        for threshold in dict.fromkeys(thresholds or [loaded.calibration.min_confidence]):
            missed += error_list.missed_rows(decoded, step, threshold)
            scored = decoded.at_threshold(threshold) if thresholds else decoded
            rows = list(report.rows_of(scored, step, threshold))
            if max_wrong:
                rows[-1] |= report.trade_fields(trades[-1], max_wrong)
            for row in rows:
                click.echo(json.dumps(row) if as_json else printable(report.line_of(row, width)))
    if max_wrong and not as_json:
        for trade in trades:
            click.echo("\n".join(report.trade_lines(trade, max_wrong)))
    if errors:
        error_list.write_error_list(errors, missed)
        click.echo(printable(f"wrote {errors}: {len(missed):,} missed"), err=True)
    if plot:
        plot_trades(trades, max_wrong, plot)
        click.echo(printable(f"wrote {plot}"), err=True)


def _as_served(model: Model, profile: bytes) -> tuple[Model, bytes]:
    """The weights and the profile that a server would use for a call with this profile."""
    try:
        model.read_profile(profile)
    except ForeignProfileError:
        if can_refit(model, stored := profiles_in(profile)[0]):
            return model, refit(model, stored)
        for earlier in earlier_weights(model):
            with suppress(ForeignProfileError):
                earlier.read_profile(profile)
                return earlier, profile
        raise
    return model, profile


def _label(test_set: TestSet, step: int, method: str, has_one_snr: bool) -> str:
    snr = f" at {test_set.recordings[0].snr:g} dB" if has_one_snr else ""
    other_method = f", {method}" if method != DEFAULT_METHOD else ""
    return printable(f"{test_set.name}{snr}, D={step}{other_method}")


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
