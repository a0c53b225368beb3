"""Fits a model's confidence to how often it is right, and sets its default threshold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from digitwire_server.model import Model
from digitwire_server.recognition.confidence import Calibration, Evidence, confidences
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.scoring import words_right
from digitwire_training.evaluation.sets import TestSet

_STEPS = (2, 4)
_RIDGE = 0.3
_REJECTED_SHARE = 0.035  # of the right strings, noisy ones included
_HIGHEST_THRESHOLD = 0.5


class Outcome(NamedTuple):
    evidence: Evidence
    in_vocabulary: bool
    right: bool
    words_right: list[bool]
    speaker: str


def outcomes(model: Model, sets: Sequence[TestSet], steps: Sequence[int] = _STEPS) -> list[Outcome]:
    """Of the recordings that give any words. Those of other speech or noise count as wrong."""
    found = []
    for decoded in (decode(model, test_set, step) for test_set in sets for step in steps):
        recordings, wrong = decoded.test_set.recordings, decoded.errors().wrong
        for index, (recording, evidence) in enumerate(
            zip(recordings, decoded.evidence, strict=True)
        ):
            if evidence:
                known = bool(recording.words) and set(recording.words) <= set(model.words)
                each = words_right(recording, decoded.results[index])
                found.append(Outcome(evidence, known, not wrong[index], each, recording.speaker))
    return found


def fit_calibration(found: Sequence[Outcome]) -> Calibration:
    plain = Calibration()
    known = [outcome for outcome in found if outcome.in_vocabulary]
    if not any(outcome.right for outcome in known):
        return plain
    calibration = Calibration(
        _regress(
            [o.evidence.string for o in found],
            [o.in_vocabulary for o in found],
            (3.0, *plain.in_vocabulary[1:]) if len(known) < len(found) else plain.in_vocabulary,
        ),
        _regress([o.evidence.string for o in known], [o.right for o in known], plain.string),
        _regress(
            [word for o in known for word in o.evidence.words],
            [right for o in known for right in o.words_right],
            plain.word,
        ),
    )
    of_right = [confidences(o.evidence, calibration).string for o in known if o.right]
    threshold = min(float(np.quantile(of_right, _REJECTED_SHARE)), _HIGHEST_THRESHOLD)
    return replace(calibration, min_confidence=round(threshold, 2))


def calibrate(model: Model, sets: Sequence[TestSet]) -> Model:
    return replace(model, calibration=fit_calibration(outcomes(model, sets)))


def _regress(
    rows: Sequence[Sequence[float]], labels: Sequence[bool], prior: Sequence[float]
) -> tuple[float, ...]:
    """Logistic regression, drawn towards the `prior` weights."""
    inputs, targets = np.array(rows), np.array(labels, float)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits, shift = inputs @ weights, weights - prior
        value = (np.logaddexp(0, logits) - targets * logits).sum() + _RIDGE / 2 * shift @ shift
        return value, inputs.T @ (expit(logits) - targets) + _RIDGE * shift

    return tuple(np.round(minimize(loss, prior, jac=True).x, 4).tolist())
