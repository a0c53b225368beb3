"""The encoder, and one step of the decoder. Each is one call, as winning the interpreter's lock
back from a busy event loop takes longer than a layer does."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

import digitwire_server.kernel_cache  # noqa: F401
from digitwire_server import simd
from digitwire_server.acoustic.products import COARSE
from digitwire_server.listener.marks import MARKS
from digitwire_server.listener.operations import (
    NEVER,
    add,
    attend,
    convolution,
    gelu,
    layer_product,
    normalised,
    product,
    softmax_row,
    split_heads,
)
from digitwire_server.listener.shape import BRIDGE_DILATIONS, HEAD_WIDTH, MAX_TOKENS, MELS
from digitwire_server.listener.weights import (
    FRONT_PRECISIONS,
    CrossAttention,
    Front,
    Layers,
    Marker,
    Vocabulary,
)
from digitwire_server.simd import LANES

LIKELIEST = 5  # tokens that a step names after each prefix
_COARSE_LEVEL = COARSE.top_level
# Of each convolution. In an array they are plain integers, where literals would compile the
# convolution anew for each call.
_SHAPES = np.array(
    [
        (5, 1, 1, FRONT_PRECISIONS["first"].top_level),
        *((3, gap, 1, FRONT_PRECISIONS["middle"].top_level) for gap in BRIDGE_DILATIONS),
        (1, 1, 1, FRONT_PRECISIONS["last"].top_level),
        (3, 1, 1, FRONT_PRECISIONS["conv1"].top_level),
        (3, 1, 2, FRONT_PRECISIONS["conv2"].top_level),
    ]
)


@njit(cache=True, nogil=True)
def encode(
    inputs: NDArray, front: Front, layers: Layers, cross: CrossAttention, marker: Marker
) -> tuple[list, NDArray]:
    """At 25 rows a second: the keys and values of the sound for each layer of the decoder, and
    the log probability of each mark."""
    hidden = _front(inputs, front)
    add(hidden, layers.positions)
    width = hidden.shape[1]
    for layer in range(len(layers.feed_norm)):
        if layer == 1:
            hidden = _halved(hidden)
        normed = normalised(hidden, layers.attention_norm[layer])
        heads = layer_product(normed, layers.attention_in, layer)
        keys, values = split_heads(heads, width, width)
        add(hidden, layer_product(attend(heads, keys, values)[0], layers.attention_out, layer))
        _feed_forward(hidden, layers, layer)
    hidden = normalised(hidden, layers.last_norm)
    sound = [
        split_heads(layer_product(hidden, cross.sources, layer), np.int64(0), width)
        for layer in range(len(cross.norm))
    ]
    level = np.int64(_COARSE_LEVEL)
    hidden = gelu(product(hidden, marker.first[0], marker.first[1], level))
    marks = product(hidden, marker.last[0], marker.last[1], level)
    _log_softmax(marks, np.int64(MARKS))
    return sound, marks


@njit(cache=True)
def _front(inputs: NDArray, front: Front) -> NDArray:
    hidden = convolution(inputs, front.first[0], front.first[1], _SHAPES[0])
    panels, terms = front.middle
    for layer in range(len(panels)):
        add(
            hidden,
            convolution(gelu(hidden.copy()), panels[layer], terms[layer], _SHAPES[1 + layer]),
        )
    mels = convolution(gelu(hidden), front.last[0], front.last[1], _SHAPES[-3]).reshape(-1, MELS)
    hidden = gelu(convolution(mels, front.conv1[0], front.conv1[1], _SHAPES[-2]))
    return gelu(convolution(hidden, front.conv2[0], front.conv2[1], _SHAPES[-1]))


@njit(cache=True)
def _halved(hidden: NDArray) -> NDArray:
    means = np.empty((len(hidden) // 2, hidden.shape[1]), np.float32)
    for row in range(len(means)):
        for i in range(0, hidden.shape[1], LANES):
            pair = simd.load(hidden, (2 * row, i)) + simd.load(hidden, (2 * row + 1, i))
            simd.store(means, (row, i), pair * 0.5)
    return means


@njit(cache=True)
def _feed_forward(hidden: NDArray, layers: Layers, layer: int) -> None:
    wide = layer_product(normalised(hidden, layers.feed_norm[layer]), layers.feed_in, layer)
    add(hidden, layer_product(gelu(wide), layers.feed_out, layer))


@njit(cache=True, nogil=True)
def decode(
    first: int,
    nodes: NDArray,
    cache: NDArray,
    sound: tuple,
    layers: Layers,
    cross: CrossAttention,
    vocabulary: Vocabulary,
) -> tuple[NDArray, NDArray, NDArray]:
    """Of the prefixes from `first` on: the log probability of each next token, the LIKELIEST
    tokens, and where in the sound the next word lies.

    `nodes` [prefixes, 3] holds each prefix's last token, its parent and its length less one.
    `cache` [prefixes, layers, 2 * width] holds their keys and values, and gains the new ones.
    """
    width = vocabulary.embeddings.shape[1]
    hidden = np.empty((len(nodes) - first, width), np.float32)
    for row in range(len(hidden)):
        token, place = nodes[first + row, 0], nodes[first + row, 2]
        for i in range(width):
            embedding = vocabulary.embeddings[token, i] * vocabulary.units[token]
            hidden[row, i] = embedding + layers.positions[place, i]
    gaze = hidden
    for layer in range(len(layers.feed_norm)):
        normed = normalised(hidden, layers.attention_norm[layer])
        heads = layer_product(normed, layers.attention_in, layer)
        mixed = _attend_to_prefix(heads, first, nodes, cache, layer)
        add(hidden, layer_product(mixed, layers.attention_out, layer))
        queries = layer_product(normalised(hidden, cross.norm[layer]), cross.queries, layer)
        mixed, gaze = attend(queries, sound[layer][0], sound[layer][1])
        add(hidden, layer_product(mixed, cross.out, layer))
        _feed_forward(hidden, layers, layer)
    panels, terms = vocabulary.logits
    logits = product(normalised(hidden, layers.last_norm), panels, terms, np.int64(_COARSE_LEVEL))
    return logits, _log_softmax(logits, len(vocabulary.units)), gaze


@njit(cache=True)
def _attend_to_prefix(
    heads: NDArray, first: int, nodes: NDArray, cache: NDArray, layer: int
) -> NDArray:
    width = heads.shape[1] // 3
    mixed = np.empty((len(heads), width), np.float32)
    path, shares = np.empty(MAX_TOKENS, np.int64), np.empty((1, MAX_TOKENS), np.float32)
    for row in range(len(heads)):
        node = first + row
        for i in range(0, 2 * width, LANES):
            simd.store(cache, (node, layer, i), simd.load(heads, (row, width + i)))
        length = nodes[node, 2] + 1
        for place in range(length):
            path[place], node = node, nodes[node, 1]
        for start in range(0, width, HEAD_WIDTH):
            for place in range(length):
                sums = simd.splat(0)
                for i in range(start, start + HEAD_WIDTH, LANES):
                    sums += simd.load(heads, (row, i)) * simd.load(cache, (path[place], layer, i))
                shares[0, place] = simd.total(sums)
            softmax_row(shares, np.int64(0), length)
            for i in range(start, start + HEAD_WIDTH, LANES):
                sums = simd.splat(0)
                for place in range(length):
                    sums += simd.load(cache, (path[place], layer, width + i)) * shares[0, place]
                simd.store(mixed, (row, i), sums)
    return mixed


@njit(cache=True)
def _log_softmax(logits: NDArray, count: int | np.int64) -> NDArray:
    """In place, over the first `count` columns. Returns each row's LIKELIEST, best first."""
    likeliest = np.zeros((len(logits), LIKELIEST), np.int64)
    tops = np.empty(LIKELIEST, np.float32)
    for row in range(len(logits)):
        for i in range(count, logits.shape[1]):
            logits[row, i] = NEVER
        for rank in range(LIKELIEST):
            tops[rank] = NEVER
        for token in range(count):
            value, rank = logits[row, token], LIKELIEST - 1
            if value > tops[rank]:
                while rank and value > tops[rank - 1]:
                    tops[rank], likeliest[row, rank] = tops[rank - 1], likeliest[row, rank - 1]
                    rank -= 1
                tops[rank], likeliest[row, rank] = value, token
        sums = simd.splat(0)
        for i in range(0, logits.shape[1], LANES):
            sums += simd.exp_of_negative(simd.load(logits, (row, i)) - tops[0])
        total = tops[0] + np.log(simd.total(sums))
        for i in range(0, logits.shape[1], LANES):
            simd.store(logits, (row, i), simd.load(logits, (row, i)) - total)
    return likeliest
