"""What the client costs a device: encoder speed, start-up time and memory.

    python -m benchmarks.device.cost [--command PATH_OF_A_BASE_INSTALLS_DIGITWIRE]

It needs two idle cores, and GNU time.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import python_speech_features
import soundfile
import soxr

from benchmarks.harness.server_process import SERVE, running
from benchmarks.harness.tables import markdown_table
from benchmarks.harness.timing import median_seconds
from digitwire_client.transport.calling.encoder import Encoder
from digitwire_shared.codecs import default_codec
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.sample import SAMPLE_PATH

ROUNDS = 7
SPEECH = soundfile.read(SAMPLE_PATH, dtype="float32")[0]
CHUNKS = np.resize(SPEECH, (500, 1920))  # of 240 ms


def encode(step: int) -> None:
    encoder = Encoder(default_codec())
    for chunk in CHUNKS:
        encoder.encode(chunk, step)


def reference_mfcc() -> None:
    for chunk in CHUNKS:
        python_speech_features.mfcc(chunk, SAMPLE_RATE, nfilt=23, nfft=256, winfunc=np.hamming)


def encoder_speed() -> None:
    runs: dict[str, Callable[[], None]] = {"python_speech_features, MFCCs alone": reference_mfcc}
    runs |= {f"digitwire, D={step}": partial(encode, step) for step in (1, 2, 4, 6)}
    speeds = [CHUNKS.size / SAMPLE_RATE / s for s in median_seconds(runs, ROUNDS).values()]
    rows = [(n, f"{s:,.0f}", f"{s / speeds[0]:.1f}") for n, s in zip(runs, speeds, strict=True)]
    print(markdown_table(("In 240 ms chunks", "Times real time", "Against the first row"), *rows))


def measure(command: list[str], rounds: int) -> tuple[str, str]:
    """(median seconds, peak MB) of the whole process."""
    seconds, peak = [], 0
    for _ in range(rounds):
        started = time.monotonic()
        run = subprocess.run(["time", "-f%M", *command], capture_output=True, check=True)
        seconds.append(time.monotonic() - started)
        peak = max(peak, int(run.stderr.split()[-1]))
    return f"{statistics.median(seconds):.2f}", f"{peak * 1024 / 1e6:.0f}"


def whole_process(digitwire: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, running(SERVE) as server:
        recognize = [str(digitwire), "recognize", "--server", server.address]
        baseline = [str(digitwire.with_name("python")), "-c", "import numpy, grpc"]
        rows = [
            ("Python importing NumPy and gRPC", *measure(baseline, ROUNDS)),
            ("The bundled sample", *measure([*recognize, str(SAMPLE_PATH)], ROUNDS)),
        ]
        number = soxr.resample(np.pad(SPEECH, SAMPLE_RATE), SAMPLE_RATE, 16_000)
        for minutes in 10, 60:
            path = f"{folder}/long.wav"
            soundfile.write(path, np.resize(number, minutes * 60 * 16_000), 16_000)
            label = f"{minutes} minutes at 16 kHz, `--continuous`"
            rows.append((label, *measure([*recognize, "--continuous", path], 1)))
    print(markdown_table(("Whole process", "Seconds", "Peak MB"), *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--command", type=Path, default=Path(sys.executable).with_name("digitwire"))
    encoder_speed()
    print()
    whole_process(parser.parse_args().command)
