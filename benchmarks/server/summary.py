"""All the figures of docs/performance.md in one run. It needs two idle cores.

The searches for capacity share the time that the other parts leave, so their trials are short, and
the table gives the most clients that held beside the fewest that did not.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import soundfile

from benchmarks.harness.models import FAST_MODEL
from benchmarks.harness.server_process import running
from benchmarks.harness.tables import markdown_table
from benchmarks.server import memory, noise, speed
from benchmarks.server.capacity import Trials, capacity, plan_of, serve_command, trial
from digitwire_client.loadtest.run import prepare, run_loop
from digitwire_server.model import DEFAULT_MODEL
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_training.evaluation.sets import Recording, TestSet

_STREAM_SHARE = 0.77  # A stream costs more than a file, so this much of the speed is a first guess.
_CAFE_SHARE = 0.5  # of the clients in quiet, as a first guess
_CAFE_SNR = 5  # dB
_WHISPER_EVERY = 6  # Of dev-callers' rows, since Whisper takes 0.7 s for each.
_LAST_TRIALS = 7  # The latency and the overload take about as long as so many trials' `seconds`.


def manifest_of(recordings: list[Recording], folder: Path) -> Path:
    folder.mkdir()
    rows = []
    for one in recordings:
        soundfile.write(folder / f"{one.id}.wav", one.samples, SAMPLE_RATE, "FLOAT")
        rows.append(json.dumps({"audio_filepath": f"{one.id}.wav", "text": " ".join(one.words)}))
    (folder / "manifest.jsonl").write_text("\n".join(rows) + "\n")
    return folder / "manifest.jsonl"


async def one_trial(title: str, model: str, trials: Trials, clients: int) -> None:
    print(title)
    with running(serve_command(model)) as server:
        plan = replace(plan_of(server, trials, clients), fixed_step=True)
        await trial(server, plan, await prepare(plan, trials.manifest), None)


async def capacities(
    arguments: argparse.Namespace, costs: speed.Costs, folder: Path, end: float
) -> None:
    corpus, model, fast = arguments.corpus, arguments.model, arguments.fast
    quiet = Trials(corpus / "dev-strings.jsonl", seconds=arguments.seconds)
    noisy = TestSet.read(quiet.manifest).with_noise(noise.cafe_of(corpus), [_CAFE_SNR])
    cafe = quiet._replace(manifest=manifest_of(noisy.recordings, folder / "cafe"), grammar="luhn")
    rows = []

    async def search(title: str, name: str, trials: Trials, guess: float, left: int) -> int:
        budget = (end - _LAST_TRIALS * arguments.seconds - time.monotonic()) / left
        trials = trials._replace(clients=round(guess), budget=budget)
        found = await capacity(f"{name}, {title}", serve_command(name), trials)
        ratio = f"{found.held * costs.of_peer:.2f}"
        rows.append((f"`{name}`", title, f"{found.held:,}", found.p99, found.failed or "", ratio))
        return found.held or round(0.8 * found.failed)

    both, first = (_STREAM_SHARE / costs.of_models[name] for name in (model, fast))
    both = await search("with both passes", model, quiet._replace(goal="both-passes"), both, 4)
    first = await search("p99 under 150 ms", fast, quiet, first, 3)
    most = await search("before any refusal", model, quiet._replace(goal="no-refusal"), first, 2)
    await search(
        "the same in a café", model, cafe._replace(goal="no-refusal"), most * _CAFE_SHARE, 1
    )
    print(f"\nPocketSphinx, accurate: {1 / costs.of_peer:.0f} times real time")
    headings = "Model", "Goal", "Clients held", "p99, ms", "Failed", "Against PocketSphinx"
    print(markdown_table(headings, *rows), end="\n\n")

    phones = TestSet.read(corpus / "dev-phones.jsonl").recordings
    five = [one for one in phones if 4.5 <= len(one.samples) / SAMPLE_RATE <= 5.5]
    long_trial = Trials(manifest_of(five, folder / "five"), seconds=4 * arguments.seconds)
    await one_trial("Numbers of 5 s, at half of the first row", model, long_trial, both // 2)
    await one_trial("Twice the third row", model, quiet, 2 * most)


def main(arguments: argparse.Namespace) -> None:
    end = time.monotonic() + 60 * arguments.minutes
    corpus, models = arguments.corpus, [arguments.model, arguments.fast]
    # From a small process, since a child's peak memory starts at its parent's.
    startup = "-m", "benchmarks.server.startup", *(f"--model={name}" for name in models)
    subprocess.run([sys.executable, *startup, f"--rounds={arguments.rounds}"], check=True)
    strings, phones = (corpus / f"dev-{name}.jsonl" for name in ("strings", "phones"))
    costs = speed.main([strings, phones], models, arguments.rounds)
    speed.main([corpus / "dev-callers.jsonl"], models, 1, "whisper", _WHISPER_EVERY)
    for name in models:
        run_loop(noise.main(corpus, name))
    run_loop(memory.main(models[:1], strings))
    with tempfile.TemporaryDirectory() as folder:
        run_loop(capacities(arguments, costs, Path(folder), end))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", default=DEFAULT_MODEL, help="with both passes")
    parser.add_argument("--fast", default=FAST_MODEL, help="with the first pass alone")
    parser.add_argument("--minutes", type=float, default=7.5, help="for the whole run")
    parser.add_argument("--rounds", type=int, default=3, help="of the speeds")
    parser.add_argument("--seconds", type=float, default=8, help="of each trial of capacity")
    main(parser.parse_args())
