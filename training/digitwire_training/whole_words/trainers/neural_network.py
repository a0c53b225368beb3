"""The torch twin of digitwire_server.acoustic.neural, which describes the layers."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from digitwire_server.acoustic.features import FeatureRecipe
from digitwire_server.acoustic.neural import NORM_EPSILON, NeuralModel

# With up to 5 more frames until the next one is sent, the model looks at most 190 ms ahead.
_LOOKAHEAD = 14
_LOOKBACK = 4
DELAYS = (1, 2, 3, 4, 6, 8)


def window_recipe(prior: NDArray) -> FeatureRecipe:
    """The input is every second full-rate frame of a window."""
    filters = np.eye(_LOOKBACK + 1 + _LOOKAHEAD, dtype=np.float32)[::2]
    return FeatureRecipe(filters, _LOOKAHEAD, prior, with_context=True)


class Tdnn(nn.Module):
    centre: Tensor
    spread: Tensor

    def __init__(self, sample_inputs: NDArray, hidden: int, outputs: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.from_numpy(sample_inputs.mean(axis=0)))
        self.register_buffer("spread", torch.from_numpy(np.maximum(sample_inputs.std(axis=0), 0.5)))
        self.first = nn.Linear(sample_inputs.shape[1], hidden)
        self.layers = nn.ModuleList(nn.Linear(2 * hidden, hidden) for _ in DELAYS)
        self.last = nn.Linear(hidden, outputs)

    def forward(self, inputs: Tensor, lengths: Sequence[int]) -> Tensor:
        """`inputs` [sum of lengths, width] holds utterances back to back, with no padding."""
        positions = torch.cat([torch.arange(length) for length in lengths])
        hidden = self.first((inputs - self.centre) / self.spread).relu_()
        for layer, delay in zip(self.layers, DELAYS, strict=True):
            normalised = _norm(hidden)
            delayed = normalised.roll(delay, 0) * (positions >= delay)[:, None]
            hidden = hidden + layer(torch.cat((normalised, delayed), dim=1)).relu_()
        return self.last(_norm(hidden))

    @torch.no_grad()
    def export(self, recipe: FeatureRecipe, output_offsets: NDArray) -> NeuralModel:
        first = (self.first.weight / self.spread).T
        layers = [dict(layer.named_parameters()) for layer in self.layers]
        arrays = {
            "first": first,
            "first_bias": self.first.bias - self.centre @ first,
            "layers": torch.stack([layer["weight"].T for layer in layers]).half(),
            "layers_bias": torch.stack([layer["bias"] for layer in layers]),
            "last": self.last.weight.T,
            "last_bias": self.last.bias + torch.from_numpy(output_offsets),
        }
        return NeuralModel(
            {name: array.detach().numpy().copy() for name, array in arrays.items()}
            | {"filters": recipe.filters, "lookahead": np.array(recipe.lookahead)}
            | {"prior": recipe.prior, "delays": np.array(DELAYS)}
        )


def _norm(hidden: Tensor) -> Tensor:
    return functional.layer_norm(hidden, hidden.shape[1:], eps=NORM_EPSILON)
