"""Test sets, as recorded or degraded in a stated, seeded way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.bitstream import pack
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import SAMPLE_RATE, compute_features
from digitwire_shared.manifest import load_samples, read_manifest
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_training.data import channels

SNRS = (20, 15, 10, 5, 0)  # dB
_SEED = 0
CHANNELS: dict[str, Callable[[NDArray, np.random.Generator], NDArray]] = {
    "quiet": lambda samples, rng: channels.attenuate(samples, 30),
    "clipped": lambda samples, rng: channels.clip(samples, 20),
    "reverberant": lambda samples, rng: channels.reverberate(samples, rng, 0.5, 0),
    "mu-law": lambda samples, rng: channels.telephone(samples, "ULAW"),
    "gsm": lambda samples, rng: channels.telephone(samples, "GSM610"),
}


@dataclass(frozen=True)
class Recording:
    id: str
    samples: NDArray
    words: tuple[str, ...]
    speaker: str
    snr: float | None = None


@dataclass(eq=False)
class TestSet:
    __test__ = False  # for pytest

    name: str
    recordings: list[Recording]
    _encoded: dict[tuple[str, int], list[pb.Frames]] = field(default_factory=dict, init=False)

    @classmethod
    def read(cls, manifest: Path) -> "TestSet":
        rows = read_manifest(manifest)
        return cls(
            manifest.stem, [Recording(r.id, load_samples(r), r.words, r.speaker) for r in rows]
        )

    @property
    def seconds(self) -> float:
        return sum(len(recording.samples) for recording in self.recordings) / SAMPLE_RATE

    def encoded(self, codec: Codec, step: int) -> list[pb.Frames]:
        """One message for each recording."""
        key = (codec.hash, step)
        if key not in self._encoded:
            self._encoded[key] = [encode(r.samples, codec, step) for r in self.recordings]
        return self._encoded[key]

    def with_noise(self, noise: "TestSet", snrs: Sequence[float] = SNRS) -> "TestSet":
        """Each recording gets a random stretch of noise, at each SNR in turn."""
        rng, noisy = np.random.default_rng(_SEED), []
        for index, recording in enumerate(self.recordings):
            snr = snrs[index % len(snrs)]
            stretch = noise.random_stretch(rng, len(recording.samples))
            samples = channels.add_noise(recording.samples, stretch, snr)
            noisy.append(replace(recording, samples=samples, snr=snr))
        return TestSet(f"{self.name}+noise", noisy)

    def through(self, channel: str) -> "TestSet":
        rng = np.random.default_rng(_SEED)
        changed = [replace(r, samples=CHANNELS[channel](r.samples, rng)) for r in self.recordings]
        return TestSet(f"{self.name}+{channel}", changed)

    def stretches(self, count: int, seconds: float = 3) -> "TestSet":
        """Random pieces of these recordings, which hold no speech."""
        rng, size = np.random.default_rng(_SEED), int(seconds * SAMPLE_RATE)
        pieces = [
            Recording(str(i), self.random_stretch(rng, size), (), str(i)) for i in range(count)
        ]
        return TestSet(self.name, pieces)

    def random_stretch(self, rng: np.random.Generator, size: int) -> NDArray:
        if not self.recordings:
            raise InputError(f"{self.name} holds no recording")
        samples = self.recordings[rng.integers(len(self.recordings))].samples
        start = rng.integers(max(1, len(samples) - size))
        return np.resize(samples[start : start + size], size)


def encode(samples: NDArray, codec: Codec, step: int) -> pb.Frames:
    codes = codec.quantizer()(compute_features(samples, codec.filterbank, step), step)
    return pb.Frames(step=step, count=len(codes), payload=pack(codes, codec.field_bits))


def standard_sets(corpus: Path) -> dict[str, TestSet]:
    """The seven digit sets of the project's corpus, in the model card's order."""
    names = ("strings", "phones", "joined", "digits", "trimmed", "noisy", "children")
    sets = {f"dev-{n}": TestSet.read(corpus / f"dev-{n}.jsonl") for n in names if n != "noisy"}
    noisy = sets["dev-joined"].with_noise(TestSet.read(corpus / "dev-noise.jsonl"))
    sets["dev-noisy"] = TestSet("dev-noisy", noisy.recordings)
    return {f"dev-{name}": sets[f"dev-{name}"] for name in names}
