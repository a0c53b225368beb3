"""Results of a training run's stages, kept so that a stopped run goes on where it was."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.archive import write_file


class Checkpoints:
    """`fingerprint` stands for the run's inputs, so a run on other inputs starts afresh."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._folder = folder / fingerprint

    def within(self, name: str) -> "Checkpoints":
        return Checkpoints(self._folder, name)

    def load(self, name: str) -> dict[str, NDArray] | None:
        path = self._folder / f"{name}.npz"
        if not path.exists():
            return None
        with np.load(path) as arrays:
            return dict(arrays)

    def save(self, name: str, arrays: Mapping[str, NDArray]) -> None:
        file = io.BytesIO()
        np.savez(file, allow_pickle=False, **arrays)
        write_file(self._folder / f"{name}.npz", file.getvalue())

    def stage(self, name: str, compute: Callable[[], Mapping[str, NDArray]]) -> dict[str, NDArray]:
        arrays = self.load(name)
        if arrays is None:
            arrays = dict(compute())
            self.save(name, arrays)
        return arrays
