"""The listener's stored arrays, checked and laid out for the kernels.

A product NAME is stored as NAME.weights [inputs, columns] and NAME.bias. The large ones are whole
bytes, with each column's NAME.unit. Those of the transformer's layers are stacked along a first
axis, as is each norm, which is [2, width]: the gains and the offsets.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.products import COARSE, FINE, laid_out, packed
from digitwire_server.listener.inputs import MAX_ROWS, WIDTH
from digitwire_server.listener.marks import MARKS
from digitwire_server.listener.shape import BRIDGE_DILATIONS, HEAD_WIDTH, MAX_TOKENS, MELS

Product = tuple[NDArray, NDArray]  # panels and terms
# Those that take the features and the spectrum are small, and were not trained to bear rounding.
FRONT_PRECISIONS = {"first": FINE, "middle": COARSE, "last": COARSE, "conv1": FINE, "conv2": COARSE}


class Front(NamedTuple):
    """The bridge to a log-mel spectrum, and Whisper's two convolutions."""

    first: Product
    middle: Product
    last: Product
    conv1: Product
    conv2: Product


class Layers(NamedTuple):
    positions: NDArray
    attention_norm: NDArray
    attention_in: Product  # the queries, keys and values
    attention_out: Product
    feed_norm: NDArray
    feed_in: Product
    feed_out: Product
    last_norm: NDArray


class CrossAttention(NamedTuple):
    norm: NDArray
    queries: Product
    sources: Product  # the keys and values
    out: Product


class Vocabulary(NamedTuple):
    embeddings: NDArray[np.int8]  # [tokens, width]
    units: NDArray
    logits: Product


class Marker(NamedTuple):
    """From each encoded row to its marks."""

    first: Product
    last: Product


class Weights(NamedTuple):
    front: Front
    encoder: Layers
    decoder: Layers
    cross: CrossAttention
    vocabulary: Vocabulary
    marker: Marker
    marks_share: float  # of the score of a text of whole marks. The decoder has the rest.


def check_shapes(arrays: Mapping[str, NDArray], tokens: int) -> None:
    """The kernels check no bounds, so a file must prove its shapes before it is served."""
    width, bridge = arrays["front.conv1.bias"].size, arrays["front.first.bias"].size
    encoders, decoders = (len(arrays[f"{part}.feed_norm"]) for part in ("encoder", "decoder"))
    if width % HEAD_WIDTH or bridge % 32 or min(width, bridge, decoders, encoders - 1) < 1:
        raise ValueError("the listener's layers have a wrong size")
    products: dict[str, tuple[int, ...]] = {
        "front.first": (5 * WIDTH, bridge),
        "front.middle": (len(BRIDGE_DILATIONS), 3 * bridge, bridge),
        "front.last": (bridge, 2 * MELS),
        "front.conv1": (3 * MELS, width),
        "front.conv2": (3 * width, width),
        "cross.queries": (decoders, width, width),
        "cross.sources": (decoders, width, 2 * width),
        "cross.out": (decoders, width, width),
        "marker.first": (width, width),
        "marker.last": (width, MARKS),
    }
    shapes: dict[str, tuple[int, ...]] = {
        "encoder.positions": (MAX_ROWS, width),
        "decoder.positions": (MAX_TOKENS, width),
        "cross.norm": (decoders, 2, width),
        "embeddings": (tokens, width),
        "embeddings.unit": (tokens,),
        "marks_share": (),
    }
    for part, depth in ("encoder", encoders), ("decoder", decoders):
        products[f"{part}.attention_in"] = depth, width, 3 * width
        products[f"{part}.attention_out"] = depth, width, width
        products[f"{part}.feed_in"] = depth, width, 4 * width
        products[f"{part}.feed_out"] = depth, 4 * width, width
        shapes[f"{part}.attention_norm"] = shapes[f"{part}.feed_norm"] = depth, 2, width
        shapes[f"{part}.last_norm"] = 2, width
    for name, (*stack, inputs, columns) in products.items():
        shapes[f"{name}.weights"] = *stack, inputs, columns
        shapes[f"{name}.bias"] = *stack, columns
        if not name.startswith("front."):
            shapes[f"{name}.unit"] = *stack, columns
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(f"the listener's {name} has a wrong shape")
    if not 0 <= arrays["marks_share"] < 1:
        raise ValueError("the listener's marks_share is out of range")


def empty_marker(width: int) -> dict[str, NDArray]:
    """The arrays of one that has no say."""
    arrays: dict[str, NDArray] = {"marks_share": np.zeros((), np.float32)}
    for name, columns in ("marker.first", width), ("marker.last", MARKS):
        arrays[f"{name}.weights"] = np.zeros((width, columns), np.int8)
        arrays[f"{name}.unit"] = arrays[f"{name}.bias"] = np.zeros(columns, np.float32)
    return arrays


def weights_of(arrays: Mapping[str, NDArray]) -> Weights:
    def field(name: str) -> Product | NDArray:
        if name in arrays:
            return arrays[name].astype(np.float32)
        weights, bias = arrays[f"{name}.weights"], arrays[f"{name}.bias"]
        if name.startswith("front."):
            return packed(weights, bias, FRONT_PRECISIONS[name.removeprefix("front.")])
        return laid_out(weights, arrays[f"{name}.unit"], bias, COARSE)

    def fields(part: str, names: tuple[str, ...]) -> list:
        return [field(f"{part}.{name}") for name in names]

    embeddings = arrays["embeddings"].astype(np.int8, copy=False)
    units = arrays["embeddings.unit"].astype(np.float32)
    return Weights(
        Front(*fields("front", Front._fields)),
        Layers(*fields("encoder", Layers._fields)),
        Layers(*fields("decoder", Layers._fields)),
        CrossAttention(*fields("cross", CrossAttention._fields)),
        Vocabulary(embeddings, units, laid_out(embeddings.T, units, 0, COARSE)),
        Marker(*fields("marker", Marker._fields)),
        float(arrays["marks_share"]),
    )
