"""Stage 2: the codebooks, and what a model sees of features that have passed through them."""

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from digitwire_server.acoustic.features import FeatureRecipe, FeatureStream
from digitwire_server.frames import frames_of_codes
from digitwire_shared.codecs.base import Codec
from digitwire_shared.codecs.split_vq import SplitVQ
from digitwire_training.common.clips import PAUSE, Clip, features_of
from digitwire_training.common.colouring import voice_and_microphone
from digitwire_training.whole_words.scenes.conditions import HARSH
from digitwire_training.whole_words.scenes.surroundings import Surroundings
from digitwire_training.whole_words.stages.clips import sample
from digitwire_training.whole_words.stages.codebooks import train_split_vq

_CLIPS = 4000  # from each manifest


def train_codec(
    recorded: list[list[Clip]], surroundings: Surroundings, rng: np.random.Generator
) -> SplitVQ:
    """Trains on every condition, even for a clean model: a device cannot choose where it is."""
    features = []
    for clip in tqdm(sample(recorded, rng, _CLIPS), "codebooks", disable=None):
        loud = clip.loud_frames()
        bands = (
            clip.spectra[0] @ voice_and_microphone(rng, HARSH.voices) / np.float32(clip.levels[0])
        )
        bands = surroundings.record(rng, bands, np.where(loud, 0, PAUSE), 1, HARSH)
        features.append(features_of(bands[rng.random(len(clip)) < np.where(loud, 0.3, 0.05)]))
    return train_split_vq(np.concatenate(features), rng)


def model_inputs(codec: Codec, features: NDArray, step: int, recipe: FeatureRecipe) -> NDArray:
    """Passes front-end features [T, 14], of frames 0, step, ..., through the codec and recipe."""
    frames = frames_of_codes(codec, codec.quantizer()(features, step), step)
    return FeatureStream(recipe).push(frames, last=True)[1]
