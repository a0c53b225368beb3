"""Test sets, as recorded or degraded in a stated, seeded way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.bitstream import pack
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import SAMPLE_RATE, compute_features
from digitwire_shared.manifest import read_manifest
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.vocabulary import symbol_of, symbols_in
from digitwire_training.common import channels
from digitwire_training.common.reading import samples_of
from digitwire_training.evaluation.conditions import CHANNELS, NEED_MATERIAL

SNRS = (20, 15, 10, 5, 0)  # dB
_SEED = 0


@dataclass(frozen=True)
class Recording:
    id: str
    samples: NDArray
    words: tuple[str, ...]
    speaker: str
    snr: float | None = None
    digits: str | None = None  # the right answer, if the words are not simply written out
    path: Path | None = None  # of the audio file, if a manifest named one
    offset: float = 0.0  # seconds into that file

    @property
    def symbols(self) -> list[str]:
        return list(map(symbol_of, self.words)) if self.digits is None else symbols_in(self.digits)


@dataclass(eq=False)
class TestSet:
    __test__ = False  # Or pytest would collect the class, by its name.

    name: str
    recordings: list[Recording]
    _encoded: dict[tuple[str, int], list[pb.Frames]] = field(default_factory=dict, init=False)

    @classmethod
    def read(cls, manifest: Path) -> "TestSet":
        rows = read_manifest(manifest)
        recordings = [
            Recording(
                row.id, samples, row.words, row.speaker,
                digits=row.digits, path=row.path, offset=row.offset,
            )
            for row, samples in zip(rows, samples_of(rows), strict=True)
        ]  # fmt: skip
        return cls(manifest.stem, recordings)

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

    def through(self, channel: str, material: "TestSet | None" = None) -> "TestSet":
        """`material` is the talk, noise or rooms that some channels need."""
        if channel in NEED_MATERIAL and not material:
            raise InputError(f"the channel {channel} needs a manifest of {NEED_MATERIAL[channel]}")
        rng, change = np.random.default_rng(_SEED), CHANNELS[channel]
        tracks = [recording.samples for recording in material.recordings] if material else []
        changed = [replace(r, samples=change(r.samples, rng, tracks)) for r in self.recordings]
        return TestSet(f"{self.name}+{channel}", changed)

    def among_words(self, other: "TestSet") -> "TestSet":
        """Each recording between two of `other` by the same speaker, where there are any."""
        rng, joined = np.random.default_rng(_SEED), []
        for recording in self.recordings:
            if own := [r.samples for r in other.recordings if r.speaker == recording.speaker]:
                before, after = (own[index] for index in rng.integers(len(own), size=2))
                samples = np.concatenate((before, recording.samples, after))
                joined.append(replace(recording, samples=samples))
        return TestSet(f"{self.name}+words", joined)

    def within(self, talk: "TestSet") -> "TestSet":
        """Each recording with up to a second of a random sentence of `talk` before it, after it or
        both, at its own level and with no pause."""
        rng, joined = np.random.default_rng(_SEED), []
        for recording in self.recordings:
            other = channels.trimmed(talk.recordings[rng.integers(len(talk.recordings))].samples)
            own = channels.trimmed(recording.samples)
            other = other * (channels.active_level(own) / channels.active_level(other)) ** 0.5
            sides = ((1, 0), (0, 1), (1, 1))[rng.integers(3)]
            before, after = (rng.uniform(0.3, 1, 2) * sides * SAMPLE_RATE).astype(int)
            samples = np.concatenate((other[:before], own, other[max(0, len(other) - after) :]))
            joined.append(replace(recording, samples=np.pad(samples, SAMPLE_RATE // 5)))
        return TestSet(f"{self.name}+sentences", joined)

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
