"""Chooses a model's acoustic scale and word penalty for each D, on development sets."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter
from tqdm import tqdm

from digitwire_server.frames import decode_packets
from digitwire_server.model import Model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import ConnectThenAdapt
from digitwire_server.recognition.inbox import packet_of
from digitwire_server.search.search import Search, SearchSettings
from digitwire_shared.frontend import MAX_STEP
from digitwire_training.evaluation.scoring import edits
from digitwire_training.evaluation.sets import TestSet

_SCALE_FACTORS = (0.7, 1.0, 1.4, 2.0)
_PENALTY_SHIFTS = (-4.0, -2.0, 0.0, 2.0, 4.0)
_TUNED_STEPS = (1, 2, 4, 6)  # the rest are interpolated
_MOST_RECORDINGS = 200  # of each set


def tune(model: Model, sets: Sequence[TestSet]) -> Model:
    """Searches a grid around the model's values. Errors are averaged with those of neighbouring
    points, because the very best point of a small test is mostly luck."""
    factors, shifts = [], []
    for step in tqdm(_TUNED_STEPS, "tuning", disable=None):
        scored = [item for test_set in sets for item in _scored(model, test_set, step)]
        errors = np.array(
            [
                _errors(_shifted(model, [factor] * MAX_STEP, [shift] * MAX_STEP), scored)
                for factor, shift in product(_SCALE_FACTORS, _PENALTY_SHIFTS)
            ],
            float,
        ).reshape(len(_SCALE_FACTORS), -1)
        smoothed = errors + uniform_filter(errors, 3, mode="nearest")
        row, column = np.unravel_index(smoothed.argmin(), errors.shape)
        factors.append(_SCALE_FACTORS[row])
        shifts.append(_PENALTY_SHIFTS[column])
    steps = np.arange(1, MAX_STEP + 1)
    return _shifted(model, *(np.interp(steps, _TUNED_STEPS, v).tolist() for v in (factors, shifts)))


_Scored = tuple[tuple[str, ...], NDArray, NDArray]  # transcript, times, scores


def _scored(model: Model, test_set: TestSet, step: int) -> list[_Scored]:
    stride = -(-len(test_set.recordings) // _MOST_RECORDINGS)
    some = TestSet(test_set.name, test_set.recordings[::stride])
    scored = []
    for recording, message in zip(some.recordings, some.encoded(model.codec, step), strict=True):
        frames = decode_packets(model.codec, [packet_of(message, model.codec.bits_per_frame)])
        scored.append((recording.words, frames.times, model.acoustic.score_utterance(frames)))
    return scored


def _errors(model: Model, scored: Sequence[_Scored]) -> int:
    settings = SearchSettings(model.tuning.beam, model.tuning.rival_beam, max_rivals=1)
    grammar = parse_grammar("", model.words)
    search = Search(model.topology, model.network(ConnectThenAdapt), grammar, settings)
    total = 0
    for said, times, scores in scored:
        search.reset()
        search.advance(times, scores)
        total += sum(edits(said, [model.words[w[0]] for w in search.hypotheses(1)[0].words]))
    return total


def _shifted(model: Model, factors: Sequence[float], shifts: Sequence[float]) -> Model:
    scales = np.round(np.multiply(model.tuning.scales, factors), 3)
    penalties = np.add(model.tuning.word_penalties, shifts)
    tuning = replace(
        model.tuning, scales=tuple(scales.tolist()), word_penalties=tuple(penalties.tolist())
    )
    return replace(model, tuning=tuning)
