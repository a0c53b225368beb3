"""Muon for the hidden matrices and Adam for the rest.

torch.optim.Muon works in bfloat16, which most CPUs only emulate, slowly.
"""

import torch
from torch import Tensor, nn

_MOMENTUM = 0.92
_WEIGHT_DECAY = 0.04
_QUINTIC = (3.4445, -4.7750, 2.0315)  # Muon's Newton-Schulz coefficients


class Optimiser:
    def __init__(
        self, network: nn.Module, iterations: int = 5, dtype: torch.dtype = torch.float32
    ) -> None:
        self._iterations, self._dtype = iterations, dtype  # for the orthogonalisation
        parameters = dict(network.named_parameters())
        names = [name for name in parameters if name.endswith("weight") and name != "last.weight"]
        self._matrices = [parameters.pop(name) for name in names]
        self._rest = list(parameters.values())
        # This is all of the optimiser that a checkpoint must hold.
        self.state = {
            f"{kind}{index}": torch.zeros_like(parameter)
            for kind, group in (
                ("muon", self._matrices),
                ("mean", self._rest),
                ("square", self._rest),
            )
            for index, parameter in enumerate(group)
        }

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """The rate must be warmed up, because Adam's averages get no bias correction."""
        for index, matrix in enumerate(self._matrices):
            gradient = _take_gradient(matrix)
            velocity = self.state[f"muon{index}"].lerp_(gradient, 1 - _MOMENTUM)
            direction = gradient.lerp(velocity, _MOMENTUM).to(self._dtype)
            update = _orthogonalise(direction, self._iterations)
            matrix.mul_(1 - rate * _WEIGHT_DECAY)
            matrix.sub_(update, alpha=rate * 0.2 * max(matrix.shape) ** 0.5)
        for index, parameter in enumerate(self._rest):
            gradient = _take_gradient(parameter)
            mean = self.state[f"mean{index}"].lerp_(gradient, 0.1)
            square = self.state[f"square{index}"].lerp_(gradient * gradient, 0.02)
            parameter.mul_(1 - rate * _WEIGHT_DECAY)
            parameter.addcdiv_(mean, square.sqrt() + 1e-8, value=-rate)


def _take_gradient(parameter: Tensor) -> Tensor:
    gradient, parameter.grad = parameter.grad, None
    assert gradient is not None
    return gradient


def _orthogonalise(matrix: Tensor, iterations: int) -> Tensor:
    if len(matrix) > 1.5 * matrix.shape[1]:  # the smaller Gram matrix is cheaper
        return _orthogonalise(matrix.T, iterations).T
    linear, cubic, quintic = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(iterations):
        gram = matrix @ matrix.T
        polynomial = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
        matrix = torch.addmm(matrix, polynomial, matrix, beta=linear)
    return matrix
