"""Random draws as plain Python values, several times quicker than numpy's own."""

from collections.abc import Sequence
from typing import TypeVar

from numpy.random import Generator

T = TypeVar("T")


def pick(rng: Generator, items: Sequence[T]) -> T:
    return items[int(rng.random() * len(items))]


def whole(rng: Generator, least: int, after: int) -> int:
    return least + int(rng.random() * (after - least))
