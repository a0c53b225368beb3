"""Fujimura's word durations."""

import subprocess
from dataclasses import replace

import numpy as np

from benchmarks.accuracy.comparisons.lab import Lab
from benchmarks.accuracy.comparisons.page import Page, at_most, fewer
from benchmarks.harness.tables import with_interval
from digitwire_server.model import load_model
from digitwire_server.recognition.session import Options
from digitwire_server.search.durations import DURATION_MODES
from digitwire_training.evaluation.sets import TestSet

_RAW = ("-t", "f32", "-r", "8000", "-c", "1", "-")


def at_tempo(test_set: TestSet, tempo: float) -> TestSet:
    """By SoX, which keeps the pitch."""
    recordings = []
    for recording in test_set.recordings:
        command = ["sox", "-V1", *_RAW, *_RAW, "tempo", "-s", str(tempo)]
        data = recording.samples.astype(np.float32).tobytes()
        output = subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout
        recordings.append(replace(recording, samples=np.frombuffer(output, np.float32)))
    return TestSet(f"{test_set.name} at {tempo}", recordings)


def durations(lab: Lab, page: Page) -> None:
    page.text(
        "## Word durations (Fujimura, Masuko and Tachimori)",
        "Digit error, then string error. Slowed and hurried are the natural strings at 0.7 and 1.4 "
        "times their tempo.",
    )
    sets = lab.clean, lab.noisy, at_tempo(lab.natural, 0.7), at_tempo(lab.natural, 1.4)
    rows, claims = [], []
    for model in map(load_model, ("gmm", "tdnn")):
        times = lab.cpu(*((model, 2, Options(durations=mode)) for mode in DURATION_MODES))
        for mode, cpu in zip(DURATION_MODES, times, strict=True):
            each = [lab.errors(model, test_set, durations=mode) for test_set in sets]
            label = mode + " (default)" * (mode == model.tuning.durations)
            cells = (f"{with_interval(e)}, {e.string_error:.0f}" for e in each)
            rows.append((f"`{model.name}`", label, *cells, f"{cpu:.2f}"))
        none, raw, normalised = (lab.errors(model, *sets, durations=m) for m in DURATION_MODES)
        extra, name = 100 * (times[2] / times[0] - 1), f"(`{model.name}`, all four sets)"
        claims += [
            fewer(
                f"Up to 17% fewer wrong strings {name}", none, normalised, counted="wrong strings"
            ),
            fewer(f"Normalising helps {name}", raw, normalised, counted="wrong strings"),
            at_most(f"4% more time (`{model.name}`; at most 10%)", extra, 10, f"{extra:+.0f}%"),
        ]
    page.table(("Model", "Durations", "Clean", "Noisy", "Slowed", "Hurried", "CPU ms/s"), *rows)
    page.claims(*claims)
