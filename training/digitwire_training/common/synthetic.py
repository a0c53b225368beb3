"""Synthetic strings, which add the transitions between words that single-word clips lack."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from digitwire_shared.errors import InputError
from digitwire_shared.frontend import SAMPLE_RATE

PITCHES = {"slt": (150, 260), "rms": (85, 140), "awb": (95, 170), "kal16": (85, 130)}  # Hz


def synthesise(text: str, voice: str, stretch: float = 1, pitch: float = 0) -> NDArray[np.float32]:
    return run_flite(text, voice, stretch, pitch)[0]


def run_flite(text: str, voice: str, stretch: float, pitch: float) -> tuple[NDArray, str]:
    """Returns the samples, and each phone with the second at which it ends, as in "pau:0.22"."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "speech.wav"
        command = ["flite", "-voice", voice, "--setf", f"duration_stretch={stretch}"]
        command += ["--setf", f"int_f0_target_mean={pitch}"] if pitch else []
        command += ["-psdur", "-t", f" {text}", "-o", str(path)]
        try:
            printed = subprocess.check_output(command, text=True)
        except FileNotFoundError:
            raise InputError("synthetic speech needs the flite program") from None
        samples, rate = soundfile.read(path, dtype="float32")
    return soxr.resample(samples, rate, SAMPLE_RATE), printed


def random_strings(
    rng: np.random.Generator, words: Sequence[str], count: int
) -> Iterator[tuple[NDArray[np.float32], tuple[str, ...], str]]:
    """Yields each string's samples, words and speaker."""
    for index in range(count):
        voice = list(PITCHES)[index % len(PITCHES)]
        string = [words[i] for i in rng.integers(len(words), size=rng.integers(3, 8))]
        if rng.random() < 0.4:
            place = rng.integers(len(string))
            string.insert(place, string[place])
        text = " ".join(word + "," * (rng.random() < 0.08) for word in string)
        samples = synthesise(text, voice, rng.uniform(0.85, 1.3), rng.uniform(*PITCHES[voice]))
        yield samples, tuple(string), f"flite-{voice}"
