"""Random draws as plain Python values, several times quicker than numpy's own."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np
from numpy.random import Generator

T = TypeVar("T")


def pick(rng: Generator, items: Sequence[T]) -> T:
    return items[int(rng.random() * len(items))]


def whole(rng: Generator, least: int, after: int) -> int:
    """A whole number from `least` up to, but not including, `after`."""
    return least + int(rng.random() * (after - least))


class Pool(Generic[T]):
    """Draws an item. A group's chance grows with a root of its size, so small ones count."""

    def __init__(self, groups: Sequence[Sequence[T]], power: float = 0.5) -> None:
        self._groups = [group for group in groups if group]
        self._bounds = np.cumsum([len(group) ** power for group in self._groups])

    def __bool__(self) -> bool:
        return bool(self._groups)

    def draw(self, rng: Generator) -> T:
        return pick(rng, self._groups[self._bounds.searchsorted(rng.random() * self._bounds[-1])])
