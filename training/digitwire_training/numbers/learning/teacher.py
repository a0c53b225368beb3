"""What a trained model makes of a scene's speech before the room, the noise and the line.

Its odds are softer targets than the labels.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.blocks import FRAMES_PER_ROW, BlockModel
from digitwire_server.acoustic.features import FeatureStream
from digitwire_server.frames import Frames
from digitwire_shared.errors import InputError
from digitwire_training.numbers import layout
from digitwire_training.numbers.learning.loss import odds_against_best


class Teacher:
    def __init__(self, model: BlockModel) -> None:
        self._model, self._offsets = model, model.arrays["offsets"][:-1].astype(np.float32)
        if len(self._offsets) != layout.NUM_OUTPUTS:
            raise InputError("the teacher has other outputs than this release trains")

    def odds(self, features: Sequence[NDArray], lengths: Sequence[int]) -> NDArray[np.float32]:
        """[sum of lengths, outputs], each row summing to 1, of each scene's unquantised features
        at a D of FRAMES_PER_ROW. The teacher knows the speaker's level from the start."""
        streams, inputs = [], []
        for vectors, length in zip(features, lengths, strict=True):
            rows = np.arange(length)
            vectors = vectors.take(rows, axis=0, mode="clip").astype(np.float32)
            no_codes = np.zeros((length, 0), np.uint8)
            frames = Frames(
                rows * FRAMES_PER_ROW, np.full(length, FRAMES_PER_ROW), no_codes, vectors
            )
            stream = self._model.open()
            assert isinstance(stream, FeatureStream)
            stream.expect(frames)
            streams.append(stream)
            inputs.append(stream.push(frames, last=True)[1])
        odds = odds_against_best(self._model.score(streams, inputs)[:, :-1] - self._offsets, -30)
        odds /= odds.sum(axis=1, keepdims=True)
        return odds
