"""Chooses a model's acoustic scale and penalties for each D, on development sets."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from digitwire_server.model import Model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import ConnectThenAdapt
from digitwire_server.recognition.inbox import decode_frames
from digitwire_server.search.durations import WordDurations
from digitwire_server.search.search import Search, SearchSettings
from digitwire_shared.frontend import DEFAULT_STEP, MAX_STEP
from digitwire_shared.vocabulary import symbols_in
from digitwire_training.evaluation.decoding import right_answer
from digitwire_training.evaluation.scoring import edits
from digitwire_training.evaluation.sets import TestSet

_Point = tuple[int, int, int]  # grid steps in the scale, word penalty and pause penalty
_SCALE_MOVE = 1.25
_WORD_PENALTY_MOVE = 1.5
_PAUSE_PENALTY_MOVE = 0.1
_FARTHEST = 3  # grid steps from the starting point
# A larger scale needs a larger word penalty, so the search also tries both together.
_MOVES = ((0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (1, 1, 0), (-1, -1, 0))
_PAUSE_MOVES = ((0, 0, 1), (0, 0, -1), (0, 1, 1))
_FEW_ERRORS = 10
WORTH_A_CHANGE = 0.02  # a fall in Judge.cost, which is about that share of the errors


class Judge:
    """Scores the sets once, then compares settings of the search on them."""

    def __init__(
        self, model: Model, sets: Sequence[TestSet], step: int = DEFAULT_STEP, most: int = 300
    ) -> None:
        """Takes at most `most` recordings of each set."""
        self._sets: list[list[tuple[list[str], NDArray, NDArray]]] = []
        for test_set in sets:
            count = len(test_set.recordings)
            messages, scored = test_set.encoded(model.codec, step), []
            for index in np.random.default_rng(0).permutation(count)[:most]:
                frames = decode_frames(model.codec, messages[index])
                scores = model.acoustic.score_utterance(frames)
                answer = right_answer(model, test_set.recordings[index])
                scored.append((symbols_in(answer), frames.times, scores))
            self._sets.append(scored)

    def cost(self, model: Model, durations: WordDurations | None = None) -> float:
        """The mean logarithm of the sets' errors, so that the hardest does not decide alone. A
        set with few errors counts for less, because there a change is mostly luck."""
        tuning = model.tuning
        settings = SearchSettings.tuned(tuning, max_rivals=1)
        network, grammar = model.network(ConnectThenAdapt), parse_grammar("", model.words)
        search = Search(model.topology, network, grammar, settings, durations)
        total = 0.0
        for scored in self._sets:
            errors = _FEW_ERRORS
            for said, times, scores in scored:
                search.reset()
                search.advance(times, scores)
                errors += sum(edits(said, symbols_in(search.hypotheses(1)[0].text)))
            total += math.log(errors) / len(self._sets)
        return total


def tune(
    model: Model,
    sets: Sequence[TestSet],
    most: int = 300,
    steps: Sequence[int] = (1, 4, 6),
    least_gain: float = 0.0,
) -> Model:
    """Tunes everything at the default D, then corrects it at each of `steps`, and between them.

    A move must lower the errors by the share `least_gain`, so that luck does not steer.
    """
    best = _downhill(
        model, Judge(model, sets, DEFAULT_STEP, most), _MOVES + _PAUSE_MOVES, least_gain
    )
    model = _moved(model, *best)
    points = {DEFAULT_STEP: (0, 0, 0)} | {
        step: _downhill(model, Judge(model, sets, step, most), _MOVES, least_gain)
        for step in tqdm(steps, "tuning", disable=None)
    }
    tuned, every = sorted(points), np.arange(1, MAX_STEP + 1)
    scales, penalties = (np.interp(every, tuned, [points[s][i] for s in tuned]) for i in (0, 1))
    return _moved(model, scales, penalties, 0)


def _downhill(model: Model, judge: Judge, moves: Sequence[_Point], least_gain: float) -> _Point:
    cost = cache(lambda point: judge.cost(_moved(model, *point)))
    here = (0, 0, 0)
    while True:
        near = [(here[0] + a, here[1] + b, here[2] + c) for a, b, c in moves]
        lowest = min((point for point in near if max(map(abs, point)) <= _FARTHEST), key=cost)
        if cost(lowest) >= cost(here) - least_gain:
            return here
        here = lowest


def _moved(model: Model, scale: int | NDArray, word: int | NDArray, pause: int) -> Model:
    old = model.tuning
    tuning = replace(
        old,
        scales=tuple(np.round(np.multiply(old.scales, _SCALE_MOVE**scale), 3).tolist()),
        word_penalties=tuple(np.add(old.word_penalties, _WORD_PENALTY_MOVE * word).tolist()),
        pause_penalty=round(max(0, old.pause_penalty + _PAUSE_PENALTY_MOVE * pause), 3),
    )
    return replace(model, tuning=tuning)
