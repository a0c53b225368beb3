"""Synthetic sentences with no number, which every enrolment must go on hearing as talk.

`python -m recipes.decoy_talk` makes the file. It holds each sentence's codes, by the default codec.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.features import FeatureRecipe, FeatureStream
from digitwire_server.frames import frames_of_codes
from digitwire_shared.codecs import default_codec

DECOY_PATH = Path(__file__).with_name("decoy_talk.npz")
DECOY_STEP = 2


def decoy_talk(recipe: FeatureRecipe) -> list[NDArray[np.float32]]:
    """A network's inputs for each sentence."""
    with np.load(DECOY_PATH) as file:
        sentences = [frames_of_codes(default_codec(), codes, DECOY_STEP) for codes in file.values()]
    return [FeatureStream(recipe).push(frames, last=True)[1] for frames in sentences]
