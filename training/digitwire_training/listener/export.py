"""From the trained network's weights to the server's listener."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.products import COARSE, rounded
from digitwire_server.listener.listener import Listener
from digitwire_server.listener.shape import BRIDGE_DILATIONS, HEAD_WIDTH, MAX_TOKENS

_FRONT = {
    "first": "bridge.first", "last": "bridge.last",
    "conv1": "encoder.conv1", "conv2": "encoder.conv2",
}  # fmt: skip
_MARKS_SHARE = 0.4  # The development sets' log loss is flat from 0.25 to here.


def listener_of(state: Mapping[str, NDArray], pieces: Sequence[str]) -> Listener:
    """`state` has the names of `Network`."""
    arrays: dict[str, NDArray] = {"marks_share": np.array(_MARKS_SHARE, np.float32)}
    for name, source in _FRONT.items():
        weights, arrays[f"front.{name}.bias"] = _linear(state, source)
        arrays[f"front.{name}.weights"] = weights.astype(np.float16)
    middle = [_linear(state, f"bridge.middle.{i}") for i in range(len(BRIDGE_DILATIONS))]
    weights, arrays["front.middle.bias"] = map(np.stack, zip(*middle, strict=True))
    arrays["front.middle.weights"] = weights.astype(np.float16)

    def add_rounded(name: str, weights: NDArray, bias: NDArray) -> None:
        whole, unit = rounded(weights, COARSE)
        arrays[f"{name}.weights"], arrays[f"{name}.bias"] = whole.astype(np.int8), bias
        arrays[f"{name}.unit"] = unit.astype(np.float32)

    def add_stack(name: str, part: str, *sources: str) -> None:
        each = [[_linear(state, f"{layer}.{s}") for s in sources] for layer in _layers(state, part)]
        weights = np.stack([np.hstack([w for w, _ in own]) for own in each])
        add_rounded(name, weights, np.stack([np.hstack([b for _, b in own]) for own in each]))

    def norms(part: str, source: str) -> NDArray:
        return np.stack([_norm(state, f"{layer}.{source}") for layer in _layers(state, part)])

    for part in "encoder", "decoder":
        add_stack(f"{part}.attention_in", part, *(f"self_attn.{head}_proj" for head in "qkv"))
        add_stack(f"{part}.attention_out", part, "self_attn.out_proj")
        add_stack(f"{part}.feed_in", part, "fc1")
        add_stack(f"{part}.feed_out", part, "fc2")
        arrays[f"{part}.attention_norm"] = norms(part, "self_attn_layer_norm")
        arrays[f"{part}.feed_norm"] = norms(part, "final_layer_norm")
        arrays[f"{part}.last_norm"] = _norm(state, f"{part}.layer_norm")
        arrays[f"{part}.positions"] = state[f"{part}.embed_positions.weight"].astype(np.float16)
    arrays["decoder.positions"] = arrays["decoder.positions"][:MAX_TOKENS]
    arrays["cross.norm"] = norms("decoder", "encoder_attn_layer_norm")
    add_stack("cross.queries", "decoder", "encoder_attn.q_proj")
    add_stack("cross.sources", "decoder", "encoder_attn.k_proj", "encoder_attn.v_proj")
    add_stack("cross.out", "decoder", "encoder_attn.out_proj")
    add_rounded("marker.first", *_linear(state, "marker.0"))
    add_rounded("marker.last", *_linear(state, "marker.2"))
    whole, unit = rounded(state["decoder.embed_tokens.weight"].T, COARSE)
    arrays["embeddings"] = np.ascontiguousarray(whole.T, np.int8)
    arrays["embeddings.unit"] = unit.astype(np.float32)
    return Listener(arrays, pieces)


def _layers(state: Mapping[str, NDArray], part: str) -> list[str]:
    depth = sum(name.startswith(part) and name.endswith("fc1.bias") for name in state)
    return [f"{part}.layers.{index}" for index in range(depth)]


def _linear(state: Mapping[str, NDArray], name: str) -> tuple[NDArray, NDArray]:
    """(weights [inputs, columns], bias). A convolution's inputs are its taps end to end, and
    queries get the attention's scale."""
    weights = state[f"{name}.weight"].T
    bias = state.get(f"{name}.bias", np.zeros(weights.shape[-1], np.float32))
    scale = np.float32(HEAD_WIDTH**-0.5 if name.endswith("q_proj") else 1)
    return weights.reshape(-1, len(bias)) * scale, bias * scale


def _norm(state: Mapping[str, NDArray], name: str) -> NDArray:
    return np.stack((state[f"{name}.weight"], state[f"{name}.bias"]))
