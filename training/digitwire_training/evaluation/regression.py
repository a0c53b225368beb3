"""Fits weights to named features, each drawn towards a prior."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from digitwire_server.tuning import Weights

Row = Mapping[str, float]
_Loss = Callable[[NDArray], tuple[float, NDArray]]  # of the rows' scores, with its gradient
_RIDGE, _LEAST_SPREAD = 3.0, 0.3  # Cross-validation by speaker chose the first.


def logistic_regression(
    rows: Sequence[Row], labels: Sequence[bool], importance: Sequence[float], prior: Weights
) -> Weights:
    targets, each = np.array(labels, float), np.array(importance)

    def loss(logits: NDArray) -> tuple[float, NDArray]:
        return each @ (np.logaddexp(0, logits) - targets * logits), each * (expit(logits) - targets)

    return _fit(rows, loss, prior)


def conditional_logit(
    choices: Sequence[Sequence[tuple[Row, bool]]], importance: Sequence[float], prior: Weights
) -> Weights:
    """Each choice is among its rows, of which one or more are marked right."""
    if not choices:
        return prior
    sizes, each = [len(choice) for choice in choices], np.array(importance)
    starts, owners = np.cumsum([0, *sizes[:-1]]), np.repeat(np.arange(len(sizes)), sizes)
    is_right = np.array([right for choice in choices for _, right in choice])

    def loss(scores: NDArray) -> tuple[float, NDArray]:
        of_right = np.where(is_right, scores, -np.inf)
        total, right = (np.logaddexp.reduceat(some, starts) for some in (scores, of_right))
        slopes = np.exp(scores - total[owners]) - np.exp(of_right - right[owners])
        return each @ (total - right), each[owners] * slopes

    return _fit([row for choice in choices for row, _ in choice], loss, prior)


def _fit(rows: Sequence[Row], loss: _Loss, prior: Weights) -> Weights:
    if not rows:
        return prior
    names = sorted({name for row in rows for name in row} | set(prior))
    inputs = np.array([[row.get(name, 0.0) for name in names] for row in rows])
    stiffness = _RIDGE * inputs.std(axis=0).clip(_LEAST_SPREAD) ** 2
    start = np.array([prior.get(name, 0.0) for name in names])

    def total(weights: NDArray) -> tuple[float, NDArray]:
        (value, slopes), shift = loss(inputs @ weights), weights - start
        return value + stiffness @ shift**2 / 2, inputs.T @ slopes + stiffness * shift

    return dict(zip(names, np.round(minimize(total, start, jac=True).x, 4).tolist(), strict=True))
