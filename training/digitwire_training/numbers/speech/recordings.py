"""The audio of manifests, and synthetic phrases, with whatever labels come with them."""

import json
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from digitwire_shared.frontend import FRAME_RATE, FRAME_SHIFT, FULL_SCALE
from digitwire_shared.manifest import Utterance
from digitwire_training.common.reading import samples_of
from digitwire_training.common.synthetic import PITCHES, run_flite
from digitwire_training.numbers.speech.phrases import Phrases

_FLITE_KINDS = {"digits": 4, "pairs": 10, "carried": 38, "changed": 34, "letters": 8, "answers": 6}
_FLITE_PHONES = {"PAU": "SIL", "AX": "AH", "AXR": "ER"}


class Recording(NamedTuple):
    samples: NDArray[np.int16]
    speaker: str
    words: Sequence[str]
    word_frames: Sequence[Sequence[int]] | None  # each word's [start, end)
    phones: Sequence[tuple[str, int]] | None  # with their lengths in frames; SIL among them


def as_arrays(recordings: Sequence[Recording]) -> dict[str, NDArray]:
    labels = json.dumps([recording[1:] for recording in recordings])
    return {
        "samples": np.concatenate([recording.samples for recording in recordings]),
        "ends": np.cumsum([len(recording.samples) for recording in recordings]),
        "labels": np.frombuffer(labels.encode(), np.uint8),
    }


def from_arrays(arrays: Mapping[str, NDArray]) -> list[Recording]:
    pieces = np.split(arrays["samples"], arrays["ends"][:-1])
    labels = json.loads(arrays["labels"].tobytes())
    return [Recording(samples, *rest) for samples, rest in zip(pieces, labels, strict=True)]


def read_recordings(rows: Sequence[Utterance]) -> list[Recording]:
    recordings = []
    for row, samples in zip(
        rows, tqdm(samples_of(rows), "reading", len(rows), disable=None), strict=True
    ):
        frames = row.word_times and [[round(t * FRAME_RATE) for t in ts] for ts in row.word_times]
        recordings.append(
            Recording(_pcm(samples), row.speaker, row.words, frames or None, row.phones)
        )
    return recordings


def _pcm(samples: NDArray) -> NDArray[np.int16]:
    """At full scale: every scene gets a level of its own."""
    return np.rint(samples * ((FULL_SCALE - 1) / max(np.abs(samples).max(), 1e-6))).astype(np.int16)


def oh_from_ending(recording: Recording) -> Recording | None:
    """Make the scarce word "oh" of a lone word that ends in it, such as "no" or "go"."""
    phones = [*(recording.phones or ())]
    spoken = [index for index, (phone, _) in enumerate(phones) if phone != "SIL"]
    if len(recording.words) != 1 or len(spoken) != 2 or phones[spoken[1]][0] != "OW":
        return None
    start, onset, end = (sum(n for _, n in phones[:i]) for i in (*spoken, spoken[1] + 1))
    start, onset = max(0, start - 3), onset + 4  # clear of the first sound
    if end - onset < 18:
        return None
    vowel = recording.samples[onset * FRAME_SHIFT :]
    rise = np.minimum(1, np.arange(len(vowel)) / (3 * FRAME_SHIFT))
    samples = np.append(recording.samples[: start * FRAME_SHIFT], (vowel * rise).astype(np.int16))
    timed = [("SIL", start), ("OW", end - onset)]
    return Recording(samples, recording.speaker, ["oh"], [[start, start + end - onset]], timed)


def synthesise_phrases(
    rng: np.random.Generator,
    phrases: Phrases,
    count: int,
    kinds: Mapping[str, float] = _FLITE_KINDS,
) -> list[Recording]:
    """Spoken by flite, which also tells where it put each phone."""
    recordings, voices = [], list(PITCHES)
    sizes: dict[str, int] = {}  # phones in each word
    for index in tqdm(range(count), "synthesising", disable=None):
        voice, text = voices[index % len(voices)], phrases.draw(rng, kinds)[1]
        stretch, pitch = rng.uniform(0.85, 1.25), rng.uniform(*PITCHES[voice])
        samples, phones = _flite(text, voice, stretch, pitch)
        words = text.replace(",", "").lower().split()
        for word in words:
            if word not in sizes:
                sizes[word] = sum(phone != "SIL" for phone, _ in _flite(word, "kal")[1])
        edges = np.cumsum([0, *(length for _, length in phones)]).tolist()
        spoken = [i for i, (phone, _) in enumerate(phones) if phone != "SIL"]
        bounds = np.cumsum([0, *map(sizes.__getitem__, words)])
        if bounds[-1] == len(spoken):
            frames = [[edges[spoken[a]], edges[spoken[b - 1] + 1]] for a, b in pairwise(bounds)]
            recordings.append(Recording(_pcm(samples), f"flite-{voice}", words, frames, phones))
    return recordings


def _flite(
    text: str, voice: str, stretch: float = 1, pitch: float = 0
) -> tuple[NDArray, list[tuple[str, int]]]:
    samples, printed = run_flite(text, voice, stretch, pitch)
    names, ends = zip(*(item.upper().split(":") for item in printed.split()), strict=True)
    # A frame's centre lies one frame after its start.
    edges = [0, *(max(0, round(float(end) * FRAME_RATE) - 1) for end in ends)]
    phones = [
        (_FLITE_PHONES.get(name, name), after - first)
        for name, (first, after) in zip(names, pairwise(edges), strict=True)
    ]
    return samples, phones
