"""Adam in the eigenbasis of each matrix's gradients: one-sided SOAP (Vyas et al. 2024).

A few directions hold most of the power of Whisper's activations. Plain Adam must keep its steps
small for their sake, and so learns all the others slowly.
"""

import torch
from torch import Tensor

_MOMENTUM, _POWER_MEMORY, _COVARIANCE_MEMORY = 0.9, 0.98, 0.97
_OBSERVE_EVERY, _TURN_EVERY = 4, 40  # updates
_WIDEST = 640  # A basis for more inputs costs too much, and the outputs get one in their place.


class TurnedAdam:
    """For one array of weights."""

    def __init__(self, weight: Tensor) -> None:
        self._weight, self._updates = _as_rows(weight.detach()), 0
        shape = self._weight.shape
        self._mean, self._power = torch.zeros(shape), torch.zeros(shape)
        size = shape[1] if weight.dim() > 1 else 0
        self._covariance, self._basis = torch.zeros(size, size), torch.eye(size)

    def step(self, gradient: Tensor, rate: float) -> None:
        self._updates = update = self._updates + 1
        gradient = _as_rows(gradient)
        if is_turned := bool(len(self._basis)):
            is_early = update < _TURN_EVERY
            if is_early or update % _OBSERVE_EVERY == 0:
                self._covariance.addmm_(gradient.T, gradient, beta=_COVARIANCE_MEMORY)
            if update % _TURN_EVERY == 0 or (is_early and update.bit_count() == 1):
                self._turn()
            gradient = gradient @ self._basis
        self._mean.lerp_(gradient, 1 - _MOMENTUM)
        self._power.mul_(_POWER_MEMORY).addcmul_(gradient, gradient, value=1 - _POWER_MEMORY)
        change = self._mean / self._power.sqrt().add_(1e-9)
        rate *= (1 - _POWER_MEMORY**update) ** 0.5 / (1 - _MOMENTUM**update)
        self._weight.sub_(change @ self._basis.T if is_turned else change, alpha=rate)

    def _turn(self) -> None:
        basis = torch.linalg.eigh(self._covariance / (self._covariance.trace() + 1e-30))[1]
        turn, self._basis = self._basis.T @ basis, basis
        self._mean, self._power = self._mean @ turn, self._power @ turn**2


def _as_rows(values: Tensor) -> Tensor:
    """The columns get the basis."""
    rows = values.reshape(len(values), -1)
    return rows.T if rows.shape[1] > _WIDEST else rows
