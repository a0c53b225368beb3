"""What the C client costs: on emulated Cortex-M cores, and here beside Opus and Codec2.

Needs what `make test-c` does, and opus-tools and codec2.
"""

import argparse
import resource
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from benchmarks.harness import c_client
from benchmarks.harness.server_process import SERVE, running
from benchmarks.harness.tables import markdown_table
from digitwire_server.model import DEFAULT_MODEL
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_training.evaluation.sets import TestSet

ROUNDS = 5
OPUS = "opusenc --quiet --speech --bitrate 6 --hard-cbr --raw --raw-rate 8000 --raw-chan 1"


def emulated(speech: NDArray) -> None:
    serve = [*SERVE, "--http-port=0", f"--model={DEFAULT_MODEL}"]
    with tempfile.TemporaryDirectory() as folder, running(serve, pinned=False) as server:
        columns = []
        for core in c_client.CORES:
            figures = []
            for rate in SAMPLE_RATE, 16_000:
                soundfile.write(f"{folder}/a.wav", soxr.resample(speech, SAMPLE_RATE, rate), rate)
                url = f"ws://{server.http_address}"
                figures.append(c_client.emulate(core, url, f"{folder}/a.wav", "--continuous")[1])
            counts = [one["instructions a frame"] for one in figures]
            ram = figures[0]["bytes of state"], max(one["bytes of stack"] for one in figures)
            columns.append([f"{n:,}" for n in (*counts, c_client.library_size(core)[0], *ram)])
    names = "Instructions a frame, 8 kHz", "At 16 kHz", "Flash", "State", "Stack"
    print(markdown_table(("", *c_client.CORES), *zip(names, *columns, strict=True)))


def cpu_seconds(command: list, path: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with open(path, "rb") as audio:
        subprocess.run(command, stdin=audio, stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def beside_speech_codecs(speech: NDArray) -> None:
    commands = {
        f"digitwire, {build}": [c_client.built(build) / "encode", "8000", "2", "160", "0"]
        for build in ("float", "fixed")
    }
    commands |= {
        "Codec2 2400": ["c2enc", "2400", "-", "-"],
        "Opus 6000, complexity 0": f"{OPUS} --comp 0 - -".split(),
        "Opus 6000, complexity 10": f"{OPUS} --comp 10 - -".split(),
    }
    with tempfile.NamedTemporaryFile() as audio:
        c_client.pcm(speech).tofile(audio.name)
        rounds = [[cpu_seconds(c, audio.name) for c in commands.values()] for _ in range(ROUNDS)]
    seconds = [statistics.median(column) for column in zip(*rounds, strict=True)]
    rows = [
        (name, f"{1e6 * s / (len(speech) / 160):.1f}", f"{s / seconds[0]:.1f}")
        for name, s in zip(commands, seconds, strict=True)
    ]
    print(markdown_table(("Encoder", "µs for 20 ms", "Against the first row"), *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    recordings = [one.samples for one in TestSet.read(parser.parse_args().manifest).recordings]
    emulated(np.concatenate(recordings[:2]))
    print()
    beside_speech_codecs(np.concatenate(recordings)[: 300 * SAMPLE_RATE])
