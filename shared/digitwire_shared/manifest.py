"""Manifests in NeMo's layout: one JSON object a line."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from digitwire_shared.frontend import SAMPLE_RATE


@dataclass(frozen=True)
class Utterance:
    id: str
    path: Path
    offset: float  # seconds
    duration: float | None  # None: to the end of the file
    words: tuple[str, ...]
    speaker: str


def read_manifest(path: Path) -> list[Utterance]:
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    return [
        Utterance(
            row["id"],
            path.parent / row["audio_filepath"],
            row.get("offset", 0.0),
            row.get("duration"),
            tuple(row["text"].split()),
            row["speaker"],
        )
        for row in rows
    ]


def load_samples(utterance: Utterance) -> NDArray[np.float32]:
    """Mono, 8 kHz, in [-1, 1]."""
    with soundfile.SoundFile(utterance.path) as file:
        rate = file.samplerate
        file.seek(round(utterance.offset * rate))
        count = -1 if utterance.duration is None else round(utterance.duration * rate)
        samples = file.read(count, dtype="float32", always_2d=True).mean(axis=1)
    return samples if rate == SAMPLE_RATE else soxr.resample(samples, rate, SAMPLE_RATE)
