"""What the user gave a training run."""

import hashlib
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from digitwire_shared.codecs.base import Codec
from digitwire_shared.manifest import read_manifest


@dataclass(frozen=True)
class Inputs:
    manifests: tuple[Path, ...]
    noise: tuple[Path, ...] = ()
    other: tuple[Path, ...] = ()  # speech outside the vocabulary, for babble and rejection
    clean: bool = False  # no noise, rooms or channels
    synthetic: int = 0  # how many strings flite adds
    seed: int = 0
    codec: Codec | None = None  # None: train one

    def rng(self, purpose: str) -> np.random.Generator:
        """Each stage has its own random stream, so that a resumed run equals an unbroken one."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def fingerprint(self) -> str:
        """Covers the manifests' rows, but not the audio that they name."""
        digest = hashlib.sha256()
        for paths in (self.manifests, self.noise, self.other):
            digest.update(repr([read_manifest(path.resolve()) for path in paths]).encode())
        codec_hash = self.codec and self.codec.hash
        digest.update(repr((self.clean, self.synthetic, self.seed, codec_hash)).encode())
        return digest.hexdigest()[:12]
