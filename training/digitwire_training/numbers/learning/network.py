"""The torch twin of digitwire_server.acoustic.blocks, which describes the layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from digitwire_server.acoustic.base import Arrays
from digitwire_server.acoustic.block_weights import in_floats
from digitwire_server.acoustic.blocks import PHASES, STRIDE
from digitwire_server.acoustic.features import FeatureRecipe
from digitwire_server.acoustic.neural import NORM_EPSILON
from digitwire_shared.errors import InputError
from digitwire_training.common.precision import PRODUCTS
from digitwire_training.numbers import layout

_TAPS = 6
_OWN_SCALE = 0.7
_ROUND_ROWS = 32  # torch compiles its products anew for each shape
# Blocks that each layer looks ahead. With the window's 5 frames, and up to 5 more until the next
# frame is sent, that is 300 ms.
LOOKAHEADS = (1, 1, 0, 0, 1, 0, 0, 1, 0, 1, 0)
_WINDOW_AHEAD, _WINDOW = 5, 8
_OF_LAYERS = ("lookaheads", "taps", "widen", "widen_bias", "narrow")


def block_recipe(prior: NDArray) -> FeatureRecipe:
    filters = np.eye(_WINDOW, dtype=np.float32)
    return FeatureRecipe(filters, _WINDOW_AHEAD, prior, with_context=True, stride=STRIDE)


class _Layer(nn.Module):
    def __init__(self, hidden: int, lookahead: int) -> None:
        super().__init__()
        self.behind = _TAPS - 1 - lookahead
        distance = (torch.arange(_TAPS) - self.behind).abs()[:, None]
        self.taps = nn.Parameter(torch.randn(_TAPS, hidden) * 0.5 * 0.7**distance)
        self.widen = nn.Linear(hidden, 2 * hidden)
        self.narrow = nn.Linear(2 * hidden, hidden, bias=False)

    def forward(self, hidden: Tensor, lengths: NDArray) -> Tensor:
        mixed = _NormaliseAndMix.apply(hidden, self.taps, lengths, self.behind)
        return hidden + self.narrow(self.widen(mixed).relu_())


class BlockNetwork(nn.Module):
    """A number word's output is its plain phone's plus a part of its own, so a word that was
    seldom heard still sounds like its phones."""

    centre: Tensor
    spread: Tensor

    def __init__(self, sample_inputs: NDArray, hidden: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.from_numpy(sample_inputs.mean(axis=0)))
        self.register_buffer("spread", torch.from_numpy(np.maximum(sample_inputs.std(axis=0), 0.5)))
        self.first = nn.Linear(sample_inputs.shape[1], hidden)
        self.layers = nn.ModuleList(_Layer(hidden, lookahead) for lookahead in LOOKAHEADS)
        self.shared = nn.Parameter(torch.zeros(PHASES, layout.NUM_OUTPUTS, hidden))
        self.own = nn.Parameter(torch.zeros(PHASES, layout.NUM_OUTPUTS, hidden))
        self.last_bias = nn.Parameter(torch.zeros(layout.NUM_OUTPUTS))

    def last(self) -> Tensor:
        """[PHASES * outputs, hidden]."""
        return (self.shared[:, layout.PLAIN_OF_OUTPUT] + _OWN_SCALE * self.own).flatten(0, 1)

    def forward(self, inputs: Tensor, lengths: Sequence[int], last: Tensor) -> Tensor:
        """`inputs` [blocks, width] holds scenes back to back. Gives PHASES rows a block."""
        inputs = functional.pad(inputs, (0, 0, 0, -len(inputs) % _ROUND_ROWS))
        hidden = self.first((inputs - self.centre) / self.spread)
        with torch.autocast("cpu", enabled=self.training and PRODUCTS is torch.bfloat16):
            for layer in self.layers:
                hidden = layer(hidden, np.array(lengths))
            hidden = functional.rms_norm(hidden, hidden.shape[1:], eps=NORM_EPSILON)
            logits = functional.linear(hidden, last)
        return logits[: sum(lengths)].view(-1, layout.NUM_OUTPUTS) + self.last_bias

    @torch.no_grad()
    def take_weights(self, arrays: Arrays) -> None:
        """The inverse of `weights`. Layers that the arrays lack start by changing nothing."""
        arrays, own = in_floats(arrays), self.weights()
        places = _places_of(arrays["lookaheads"].tolist())
        own |= {name: own[name][places] for name in _OF_LAYERS}
        if any(arrays[name].shape != array.shape for name, array in own.items()):
            raise InputError("the model to start from has another shape than this release trains")
        given = {name: torch.from_numpy(array.astype(np.float32)) for name, array in arrays.items()}
        self.first.weight.copy_(given["first"].T * self.spread)
        self.first.bias.copy_(given["first_bias"] + self.centre @ given["first"])
        for layer in self.layers:
            layer.get_parameter("narrow.weight").zero_()
        for index, layer in enumerate(self.layers[place] for place in places):
            layer.get_parameter("taps").copy_(given["taps"][index])
            layer.get_parameter("widen.weight").copy_(given["widen"][index].T)
            layer.get_parameter("widen.bias").copy_(given["widen_bias"][index])
            layer.get_parameter("narrow.weight").copy_(given["narrow"][index].T)
        self.shared.copy_(given["last"].T.unflatten(0, (PHASES, -1)))
        self.own.copy_((self.shared - self.shared[:, layout.PLAIN_OF_OUTPUT]) / _OWN_SCALE)
        self.last_bias.copy_(given["last_bias"])

    @torch.no_grad()
    def weights(self) -> dict[str, NDArray]:
        """As BlockModel names them."""

        def stacked(name: str) -> Tensor:
            return torch.stack([layer.get_parameter(name) for layer in self.layers])

        first = (self.first.weight / self.spread).T
        tensors = {
            "first": first,
            "first_bias": self.first.bias - self.centre @ first,
            "lookaheads": torch.tensor(LOOKAHEADS),
            "taps": stacked("taps"),
            "widen": stacked("widen.weight").mT,
            "widen_bias": stacked("widen.bias"),
            "narrow": stacked("narrow.weight").mT,
            "last": self.last().T,
            "last_bias": self.last_bias,
        }
        return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}


def _places_of(lookaheads: Sequence[int]) -> list[int]:
    """For each layer of a shallower network, the next one here that looks as far ahead."""
    places: list[int] = []
    for place, lookahead in enumerate(LOOKAHEADS):
        if len(places) < len(lookaheads) and lookaheads[len(places)] == lookahead:
            places.append(place)
    return places


class _NormaliseAndMix(torch.autograd.Function):
    """RMS norm, then each unit's own filter over time. Torch's is several times slower here."""

    @staticmethod
    def forward(ctx: Any, hidden: Tensor, taps: Tensor, lengths: NDArray, behind: int) -> Tensor:
        weights = taps.detach().numpy()
        mixed, normalised, gains = _mix(hidden.detach().numpy(), weights, lengths, behind)
        ctx.kept = normalised, gains, weights, lengths, behind
        return torch.from_numpy(mixed)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None, None]:
        of_hidden, of_taps = _unmix(gradients[0].contiguous().numpy(), *ctx.kept)
        return torch.from_numpy(of_hidden), torch.from_numpy(of_taps), None, None


@njit(cache=True, fastmath=True, error_model="numpy")
def _mix(
    hidden: NDArray, taps: NDArray, lengths: NDArray, behind: int
) -> tuple[NDArray, NDArray, NDArray]:
    rows, width = hidden.shape
    normalised, mixed = np.empty_like(hidden), np.zeros_like(hidden)
    gains = np.empty(rows, np.float32)
    for row in range(rows):
        squares = np.float32(0)
        for i in range(width):
            squares += hidden[row, i] * hidden[row, i]
        gain = gains[row] = np.float32(1 / np.sqrt(squares / width + NORM_EPSILON))
        for i in range(width):
            normalised[row, i] = hidden[row, i] * gain
    start = 0
    for length in lengths:
        for row in range(start, start + length):
            for tap in range(len(taps)):
                if start <= row + tap - behind < start + length:
                    target, source, weights = mixed[row], normalised[row + tap - behind], taps[tap]
                    for i in range(width):
                        target[i] += weights[i] * source[i]
        start += length
    return mixed, normalised, gains


@njit(cache=True, fastmath=True, error_model="numpy")
def _unmix(
    gradient: NDArray,
    normalised: NDArray,
    gains: NDArray,
    taps: NDArray,
    lengths: NDArray,
    behind: int,
) -> tuple[NDArray, NDArray]:
    width = gradient.shape[1]
    of_hidden, of_taps = np.zeros_like(gradient), np.zeros_like(taps)
    start = 0
    for length in lengths:
        for row in range(start, start + length):
            target, own = of_hidden[row], normalised[row]
            for tap in range(len(taps)):
                if start <= row - tap + behind < start + length:
                    source, weights, of_tap = gradient[row - tap + behind], taps[tap], of_taps[tap]
                    for i in range(width):
                        target[i] += weights[i] * source[i]
                        of_tap[i] += own[i] * source[i]
            along = np.float32(0)
            for i in range(width):
                along += target[i] * own[i]
            along, gain = np.float32(along / width), gains[row]
            for i in range(width):
                target[i] = (target[i] - along * own[i]) * gain
        start += length
    return of_hidden, of_taps
