"""The acoustic-model interface: received frames to state scores."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from digitwire_server.frames import Frames
from digitwire_server.pruning import BEAM_ALONE, Pruning
from digitwire_shared.errors import InputError

Arrays = Mapping[str, NDArray]


def softmax(logits: NDArray) -> NDArray:
    """Of each row. Importing scipy's would slow every start."""
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


class InputStream(Protocol):
    """What an acoustic model remembers of one stream."""

    def push(self, frames: Frames, last: bool) -> tuple[NDArray[np.int64], NDArray]:
        """Return (times [T], inputs [T, ...]) of the frames that can now be scored.

        Each frame comes out once and in order, perhaps some calls later, and by `last` at the
        latest. How the frames were split between calls must not matter.
        """


class AcousticModel(ABC):
    """A model is wholly defined by its arrays."""

    kind: ClassVar[str]
    accepts_profiles: ClassVar[bool] = False
    pruning: ClassVar[Pruning] = BEAM_ALONE

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = dict(arrays)

    @abstractmethod
    def open(self, profile: Arrays | None = None) -> InputStream:
        """Start a stream. `profile` came from `enroll`, by way of a client: check its shapes."""

    @abstractmethod
    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        """Log-likelihoods [sum of T, outputs], each row up to a constant. Any T may be 0."""

    def enroll(self, utterances: Sequence[Frames]) -> Arrays:
        """The arrays of a speaker profile."""
        raise InputError(f"a {self.kind} model cannot adapt to a speaker")

    def score_utterance(self, frames: Frames) -> NDArray[np.float32]:
        stream = self.open()
        return self.score([stream], [stream.push(frames, last=True)[1]])
