"""How a script's pieces are said: their pace, and the pauses between them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from digitwire_training.numbers.scenes.splicing import Speech, cut, joined, louder, pause, retimed
from digitwire_training.numbers.speech.store import Store, Take

_TYPICAL_WORD_FRAMES, _RUSHED_WORD_FRAMES = 33, 19  # in a fluent string
_RUSHED = 0.3  # of those, as people say a number that they know by heart
_VERY_SLOW = 0.06


class Piece(NamedTuple):
    """Speech with no silence at either end, and where to find the silence that goes with it."""

    speech: Speech
    take: Take
    start: int
    end: int


def say(rng: Generator, store: Store, pieces: list[Piece]) -> Speech:
    """Join the pieces, with pauses or run together, at one speaker's pace."""
    fluent = rng.random() < 0.55
    pace = np.exp(rng.uniform(-0.25, 0.35) if fluent else rng.uniform(-0.45, 0.15))
    pace *= rng.uniform(0.6, 0.8) if rng.random() < _VERY_SLOW else 1
    rushed = fluent and rng.random() < _RUSHED
    word_frames = _RUSHED_WORD_FRAMES if rushed else _TYPICAL_WORD_FRAMES
    pause_chance = rng.uniform(0, 0.35) if fluent else rng.uniform(0.3, 1)
    gaps = [int(rng.exponential(12)) + 2 if rng.random() < pause_chance else 0 for _ in pieces]
    gaps = [_margin(rng), *gaps[1:], _margin(rng)]
    parts = []
    for index, (speech, take, start, end) in enumerate(pieces):
        before, after = gaps[index], gaps[index + 1]
        tempo = pace * np.exp(rng.normal(0, 0.16 if rushed else 0.08))
        if len(take.tokens) == 1 and len(speech.rows) == end - start > 25 and len(pieces) > 1:
            # A word said alone is slow, and fades in and out; within a string it does not.
            size = end - start
            start += 0 if before else int(size * rng.uniform(0, 0.1))
            end -= 0 if after else int(size * rng.uniform(0, 0.25))
            speech = cut(store, take, start, end)
            tempo *= max(1, (end - start) / word_frames) ** (0.7 if fluent else 0.4)
        lead = pause(store, take, start, before // 2 if index else before, -1)
        tail = pause(store, take, end, after // 2 if index + 1 < len(pieces) else after, 1)
        whole = joined([lead, retimed(rng, speech, tempo), tail])
        parts.append(louder(whole, np.exp(rng.normal(0, 0.35))))
    return joined(parts)


def _margin(rng: Generator) -> int:
    """Frames of silence at one end of an utterance."""
    draw = rng.random()
    return 0 if draw < 0.14 else int(rng.uniform(1, 32 if draw < 0.96 else 120))
