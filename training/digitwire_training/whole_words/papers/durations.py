"""Gamma word durations, trained with speech-rate normalisation (Fujimura, Masuko and Tachimori)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from digitwire_server.model import Model
from digitwire_server.search.durations import WordDurations
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import FRAME_RATE
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.grid_search import WORTH_A_CHANGE, Judge
from digitwire_training.evaluation.sets import TestSet

Timed = tuple[NDArray, NDArray]  # one utterance's words, and their durations in full-rate frames
_MIN_EXAMPLES = 8  # a word with fewer gets no model
_MIN_SPREAD = 0.1  # of the mean
_THRESHOLDS = (-9.0, -7.0, -5.5)
_COSTS = (0.7, 2.0)


def fit_durations(
    timed: Sequence[Timed], num_words: int, normalised: bool
) -> tuple[NDArray, NDArray]:
    """(means, variances), 0 for a word with no model."""
    words, frames = map(np.concatenate, zip(*timed, strict=True))
    utterances = np.repeat(np.arange(len(timed)), [len(one) for one, _ in timed])
    counts = np.bincount(words, minlength=num_words)
    modelled, counts = counts >= _MIN_EXAMPLES, np.maximum(counts, 1)
    scaled = frames
    for _ in range(10 if normalised else 1):
        means = np.bincount(words, scaled, num_words) / counts
        variances = np.bincount(words, (scaled - means[words]) ** 2, num_words) / counts
        variances = np.maximum(variances, (_MIN_SPREAD * means) ** 2 + 1e-9)
        rates = (modelled * means / variances)[words]
        expected = np.bincount(utterances, rates * means[words]) + 1e-9
        scaled = frames * (expected / (np.bincount(utterances, rates * frames) + 1e-9))[utterances]
    return means * modelled, variances * modelled


def add_durations(model: Model, training: Sequence[TestSet], dev: Sequence[TestSet]) -> Model:
    """With `dev`, tunes each mode's penalty and makes the better one the default if it helps."""
    plain = replace(model, durations={}, tuning=replace(model.tuning, durations="none"))
    timed = _timed_strings(plain, training)
    judge = Judge(plain, dev)
    tables, costs = {}, {"none": judge.cost(plain) - WORTH_A_CHANGE}
    for mode in ("unnormalised", "normalised"):
        moments = fit_durations(timed, len(model.words), mode == "normalised")
        trials = [
            WordDurations(*moments, threshold, cost, mode == "normalised")
            for threshold, cost in product(_THRESHOLDS, _COSTS)
        ]
        found = [judge.cost(plain, trial) for trial in trials]
        tables[mode], costs[mode] = trials[int(np.argmin(found))], min(found)
    best = min(costs, key=costs.__getitem__)
    return replace(model, durations=tables, tuning=replace(model.tuning, durations=best))


def _timed_strings(model: Model, sets: Sequence[TestSet]) -> list[Timed]:
    """The model's own timings of its right strings. One word alone gives no speech rate."""
    timed = []
    for test_set in sets:
        strings = TestSet("", [r for r in test_set.recordings if len(r.words) > 1])
        decoded = decode(model, strings, step=1)
        for result, wrong in zip(decoded.results, decoded.errors().wrong, strict=True):
            if result.words and not wrong:
                words = np.array([model.words.index(word.word) for word in result.words])
                timed.append(
                    (words, np.array([w.end - w.start for w in result.words]) * FRAME_RATE)
                )
    if not timed:
        raise InputError("durations need strings of two or more words that the model gets right")
    return timed
