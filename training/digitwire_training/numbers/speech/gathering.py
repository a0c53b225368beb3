"""The recordings of a training run, each with word and phone times. Each step is checkpointed."""

import hashlib
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from digitwire_shared.errors import InputError
from digitwire_shared.manifest import Utterance
from digitwire_training.common.checkpoints import Checkpoints
from digitwire_training.numbers.speech.alignment import align
from digitwire_training.numbers.speech.phrases import Phrases
from digitwire_training.numbers.speech.recordings import (
    Recording,
    as_arrays,
    from_arrays,
    read_recordings,
    synthesise_phrases,
)


def fingerprint(manifests: Sequence[Sequence[Utterance]], *settings: object) -> str:
    labels = [(row, row.word_times, row.phones) for rows in manifests for row in rows]
    return hashlib.sha256(repr((labels, settings)).encode()).hexdigest()[:12]


def recordings_of(rows: Sequence[Utterance], folder: Path) -> list[Recording]:
    checkpoints = Checkpoints(folder, fingerprint([rows]))
    return from_arrays(checkpoints.stage("recordings", lambda: as_arrays(read_recordings(rows))))


def flite_recordings(
    real: Sequence[Sequence[Utterance]], count: int, seed: int, folder: Path
) -> list[Recording]:
    def synthesise() -> dict:
        phrases = Phrases([row.words for rows in real for row in rows if len(row.words) > 4])
        return as_arrays(synthesise_phrases(np.random.default_rng(seed), phrases, count))

    checkpoints = Checkpoints(folder, f"flite-{fingerprint(real, count, seed)}")
    return from_arrays(checkpoints.stage("phrases", synthesise))


def aligned(
    groups: list[list[Recording]], checkpoints: Checkpoints, seed: int
) -> list[list[Recording]]:
    labelled = [[r for r in group if r.phones and r.word_frames] for group in groups]
    bare = [[r for r in group if not (r.phones and r.word_frames)] for group in groups]
    if not any(bare):
        return labelled

    def run() -> dict:
        flat = [recording for group in bare for recording in group]
        kept = align(flat, [r for group in labelled for r in group], np.random.default_rng(seed))
        tqdm.write(f"{len(kept):,} of {len(flat):,} recordings fit their transcripts", sys.stderr)
        if not kept:
            raise InputError("no recording fits its transcript")
        group_of = {id(r.samples): index for index, group in enumerate(bare) for r in group}
        return as_arrays(kept) | {"groups": np.array([group_of[id(r.samples)] for r in kept])}

    arrays = checkpoints.stage("alignments", run)
    for index, recording in zip(arrays["groups"], from_arrays(arrays), strict=True):
        labelled[index].append(recording)
    return labelled
