"""The audio of a manifest's rows, read quickly."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.manifest import Utterance
from digitwire_shared.manifest_audio import load_samples, open_audio

_LONGEST_WHOLE_FILE = 3600  # seconds


def samples_of(rows: Sequence[Utterance]) -> Iterator[NDArray[np.float32]]:
    """Neighbouring rows of an Ogg file are cut from one reading, since seeking there is slow."""
    for _, run in groupby(rows, lambda row: row.path):
        same_file = list(run)
        with open_audio(max(same_file, key=lambda row: row.offset + (row.duration or 0))) as file:
            seeks_well = file.format != "OGG" or file.frames > _LONGEST_WHOLE_FILE * file.samplerate
        if seeks_well or len(same_file) == 1:
            yield from map(load_samples, same_file)
            continue
        whole = load_samples(replace(same_file[0], offset=0.0, duration=None))
        for row in same_file:
            size = None if row.duration is None else round(row.duration * SAMPLE_RATE)
            yield whole[round(row.offset * SAMPLE_RATE) :][:size]
