"""Which of a recording's frames to take, for another tempo or for a pause."""

import numpy as np
from numpy.typing import NDArray


def retime(rng: np.random.Generator, start: int, end: int, tempo: float) -> NDArray[np.intp]:
    """The frames from `start` to `end`, at a tempo that wanders around this one."""
    count = max(2, round((end - start) / tempo))
    progress = np.arange(0.5, count) / count
    cycles = 1 + (end - start) // 40 + int(rng.random() * 2)
    progress += rng.uniform(-0.35, 0.35) / (np.pi * cycles) * np.sin(np.pi * cycles * progress)
    return start + (progress * (end - start)).astype(np.intp)


def pause_rows(quiet: NDArray, edge: int, count: int, direction: int) -> NDArray[np.intp]:
    """Quiet frames outwards from a word's edge, turning round at the clip's ends."""
    if not count or len(quiet) < 3:
        return np.full(count, edge, np.intp)
    nearest = quiet.searchsorted(edge) - (direction < 0)
    walk = np.arange(nearest, nearest + direction * count, direction)
    return np.concatenate((quiet, quiet[::-1])).take(walk, mode="wrap")
