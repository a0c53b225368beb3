"""The listener in torch: a bridge from our inputs to a log-mel spectrum, and then Whisper.

A batch is its utterances end to end, with no padding. The encoder's layers after the first run at
25 rows a second, half of Whisper's rate.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from digitwire_server.listener.inputs import WIDTH
from digitwire_server.listener.marks import MARKS
from digitwire_server.listener.shape import BRIDGE_DILATIONS, HEAD_WIDTH, MELS
from digitwire_training.listener.rounded_layers import Convolution, Linear


class Bridge(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = Convolution(WIDTH, width, 5)
        self.middle = nn.ModuleList(
            Convolution(width, width, 3, dilation=gap) for gap in BRIDGE_DILATIONS
        )
        self.last = Linear(width, 2 * MELS)

    def forward(self, inputs: Tensor) -> Tensor:
        """[2 * rows, MELS] from [rows, WIDTH]."""
        hidden = self.first(inputs)
        for layer in self.middle:
            hidden = hidden + layer(functional.gelu(hidden))
        return self.last(functional.gelu(hidden)).view(-1, MELS)


class Attention(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.q_proj, self.v_proj, self.out_proj = (Linear(width, width) for _ in range(3))
        self.k_proj = Linear(width, width, bias=False)

    def heads(self, queries: Tensor, source: Tensor) -> list[Tensor]:
        """The queries, keys and values, each [1, heads, rows, HEAD_WIDTH]."""
        parts = self.q_proj(queries), self.k_proj(source), self.v_proj(source)
        return [part.view(1, len(part), -1, HEAD_WIDTH).transpose(1, 2) for part in parts]

    def mix(
        self, heads: Sequence[Tensor], asking: list[int], asked: list[int], is_causal: bool = False
    ) -> Tensor:
        """Each utterance has so many queries `asking`, and so many keys and values `asked`."""
        each = (part.split(n, dim=2) for part, n in zip(heads, (asking, asked, asked), strict=True))
        mixed = [
            functional.scaled_dot_product_attention(queries, keys, values, is_causal=is_causal)
            for queries, keys, values in zip(*each, strict=True)
        ]
        return self.out_proj(torch.cat(mixed, dim=2)[0].transpose(0, 1).flatten(1))


class Layer(nn.Module):
    def __init__(self, width: int, is_decoder: bool) -> None:
        super().__init__()
        self.self_attn_layer_norm, self.self_attn = nn.LayerNorm(width), Attention(width)
        if is_decoder:
            self.encoder_attn_layer_norm, self.encoder_attn = nn.LayerNorm(width), Attention(width)
        self.final_layer_norm = nn.LayerNorm(width)
        self.fc1, self.fc2 = Linear(width, 4 * width), Linear(4 * width, width)

    def fed_forward(self, hidden: Tensor) -> Tensor:
        return hidden + self.fc2(functional.gelu(self.fc1(self.final_layer_norm(hidden))))


class Encoder(nn.Module):
    def __init__(self, width: int, depth: int, positions: int) -> None:
        super().__init__()
        self.conv1 = Convolution(MELS, width, 3)
        self.conv2 = Convolution(width, width, 3, stride=2)
        self.embed_positions = nn.Embedding(positions, width)
        self.layers = nn.ModuleList(Layer(width, False) for _ in range(depth))
        self.layer_norm = nn.LayerNorm(width)

    def forward(self, mels: Tensor, lengths: list[int]) -> Tensor:
        """[rows / 2, width]. `lengths` holds each utterance's rows."""
        hidden = functional.gelu(self.conv2(functional.gelu(self.conv1(mels))))
        hidden = self.embed_positions(_places(lengths)) + hidden
        for index, layer in enumerate(cast(Sequence[Layer], self.layers)):
            if index == 1:
                hidden = hidden.view(len(hidden) // 2, 2, -1).mean(dim=1)
                lengths = [length // 2 for length in lengths]
            normed, attention = layer.self_attn_layer_norm(hidden), layer.self_attn
            mixed = attention.mix(attention.heads(normed, normed), lengths, lengths)
            hidden = layer.fed_forward(hidden + mixed)
        return self.layer_norm(hidden)


class Decoded(NamedTuple):
    logits: Tensor  # [tokens, vocabulary]
    gaze: Tensor  # [tokens, encoded rows]: the log attention of the last layer's first head


class Decoder(nn.Module):
    """Only the embeddings of `own_tokens` learn. The others would sink with their rarity in the
    scenes, and any of them may be a user's command."""

    def __init__(
        self, width: int, depth: int, positions: int, vocabulary: int, own_tokens: Tensor
    ) -> None:
        super().__init__()
        self.own_tokens = own_tokens
        self.own_changes = nn.Parameter(torch.zeros(len(own_tokens), width))
        self.embed_tokens = nn.Embedding(vocabulary, width)
        self.embed_positions = nn.Embedding(positions, width)
        self.layers = nn.ModuleList(Layer(width, True) for _ in range(depth))
        self.layer_norm = nn.LayerNorm(width)

    def forward(
        self, tokens: Tensor, counts: list[int], encoded: Tensor, lengths: list[int]
    ) -> Decoded:
        """`counts` holds each utterance's tokens, and `lengths` its rows of `encoded`."""
        changes = (tokens[:, None] == self.own_tokens).float() @ self.own_changes
        hidden = self.embed_tokens(tokens) + changes + self.embed_positions(_places(counts))
        for layer in cast(Sequence[Layer], self.layers):
            normed, attention = layer.self_attn_layer_norm(hidden), layer.self_attn
            hidden = hidden + attention.mix(attention.heads(normed, normed), counts, counts, True)
            heads = layer.encoder_attn.heads(layer.encoder_attn_layer_norm(hidden), encoded)
            hidden = layer.fed_forward(hidden + layer.encoder_attn.mix(heads, counts, lengths))
        gaze = heads[0][0, 0] @ heads[1][0, 0].T * HEAD_WIDTH**-0.5
        own_rows = _owners(counts)[:, None] == _owners(lengths)
        hidden = self.layer_norm(hidden)
        logits = hidden @ self.embed_tokens.weight.T
        logits = logits.index_add(1, self.own_tokens, hidden @ self.own_changes.T)
        return Decoded(logits, gaze.masked_fill(~own_rows, -1e4).log_softmax(dim=1))


class Network(nn.Module):
    """It takes its shape and its first weights from Whisper's."""

    def __init__(self, whisper: Mapping[str, Tensor], own_tokens: Iterable[int]) -> None:
        super().__init__()
        vocabulary, width = whisper["decoder.embed_tokens.weight"].shape

        def shape(part: str) -> tuple[int, int, int]:
            depth = sum(name.startswith(part) and name.endswith("fc1.bias") for name in whisper)
            return width, depth, len(whisper[f"{part}.embed_positions.weight"])

        self.encoder = Encoder(*shape("encoder"))
        self.decoder = Decoder(*shape("decoder"), vocabulary, torch.tensor(sorted({*own_tokens})))
        self.load_state_dict({**whisper, "decoder.own_changes": self.decoder.own_changes})
        self.bridge = Bridge(width // 2)
        self.marker = nn.Sequential(nn.Linear(width, width), nn.GELU(), nn.Linear(width, MARKS))

    def arrays(self) -> dict[str, NDArray]:
        """The weights, with the embeddings as they have become."""
        state, decoder = self.state_dict(), self.decoder
        changes, name = state.pop("decoder.own_changes"), "decoder.embed_tokens.weight"
        state[name] = state[name].index_add(0, decoder.own_tokens, changes)
        return {name: value.numpy() for name, value in state.items()}


def _places(lengths: list[int]) -> Tensor:
    return torch.cat([torch.arange(length) for length in lengths])


def _owners(lengths: list[int]) -> Tensor:
    return torch.repeat_interleave(torch.tensor(lengths))
