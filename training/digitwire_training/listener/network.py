"""The listener in torch: a bridge from our inputs to a log-mel spectrum, and then Whisper.

A batch is its utterances end to end, with no padding. The encoder's layers after the first run at
25 rows a second, half of Whisper's rate.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from digitwire_server.listener.inputs import WIDTH
from digitwire_server.listener.shape import BRIDGE_DILATIONS, HEAD_WIDTH, MELS


class Bridge(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv1d(WIDTH, width, 5, padding=2)
        self.middle = nn.ModuleList(
            nn.Conv1d(width, width, 3, padding=gap, dilation=gap) for gap in BRIDGE_DILATIONS
        )
        self.last = nn.Linear(width, 2 * MELS)

    def forward(self, inputs: Tensor) -> Tensor:
        """[2 * rows, MELS] from [rows, WIDTH]."""
        hidden = self.first(inputs.T[None])
        for layer in self.middle:
            hidden = hidden + layer(functional.gelu(hidden))
        return self.last(functional.gelu(hidden[0].T)).view(-1, MELS)


class Attention(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.q_proj, self.v_proj, self.out_proj = (nn.Linear(width, width) for _ in range(3))
        self.k_proj = nn.Linear(width, width, bias=False)

    def heads(self, queries: Tensor, source: Tensor) -> list[Tensor]:
        """The queries, keys and values, each [1, heads, rows, HEAD_WIDTH]."""
        parts = self.q_proj(queries), self.k_proj(source), self.v_proj(source)
        return [part.view(1, len(part), -1, HEAD_WIDTH).transpose(1, 2) for part in parts]

    def mix(self, heads: Sequence[Tensor], mask: Tensor | None = None) -> Tensor:
        queries, keys, values = heads
        mixed = functional.scaled_dot_product_attention(queries, keys, values, mask)
        return mixed[0].transpose(0, 1).flatten(1)


class Layer(nn.Module):
    def __init__(self, width: int, is_decoder: bool) -> None:
        super().__init__()
        self.self_attn_layer_norm, self.self_attn = nn.LayerNorm(width), Attention(width)
        if is_decoder:
            self.encoder_attn_layer_norm, self.encoder_attn = nn.LayerNorm(width), Attention(width)
        self.final_layer_norm = nn.LayerNorm(width)
        self.fc1, self.fc2 = nn.Linear(width, 4 * width), nn.Linear(4 * width, width)

    def fed_forward(self, hidden: Tensor) -> Tensor:
        return hidden + self.fc2(functional.gelu(self.fc1(self.final_layer_norm(hidden))))


class Encoder(nn.Module):
    def __init__(self, width: int, depth: int, positions: int) -> None:
        super().__init__()
        self.conv1 = nn.Conv1d(MELS, width, 3, padding=1)
        self.conv2 = nn.Conv1d(width, width, 3, stride=2, padding=1)
        self.embed_positions = nn.Embedding(positions, width)
        self.layers = nn.ModuleList(Layer(width, False) for _ in range(depth))
        self.layer_norm = nn.LayerNorm(width)

    def forward(self, mels: Tensor, lengths: list[int]) -> Tensor:
        """[rows / 2, width]. `lengths` holds each utterance's rows."""
        hidden = functional.gelu(self.conv2(functional.gelu(self.conv1(mels.T[None]))))[0].T
        hidden = self.embed_positions(_places(lengths)) + hidden
        for index, layer in enumerate(cast(Sequence[Layer], self.layers)):
            if index == 1:
                hidden = hidden.view(len(hidden) // 2, 2, -1).mean(dim=1)
                lengths = [length // 2 for length in lengths]
            normed, attention = layer.self_attn_layer_norm(hidden), layer.self_attn
            each = (part.split(lengths, dim=2) for part in attention.heads(normed, normed))
            mixed = torch.cat(list(map(attention.mix, zip(*each, strict=True))))
            hidden = layer.fed_forward(hidden + attention.out_proj(mixed))
        return self.layer_norm(hidden)


class Decoded(NamedTuple):
    logits: Tensor  # [tokens, vocabulary]
    gaze: Tensor  # [tokens, encoded rows]: the log attention of the last layer's first head


class Decoder(nn.Module):
    def __init__(self, width: int, depth: int, positions: int, vocabulary: int) -> None:
        super().__init__()
        self.embed_tokens = nn.Embedding(vocabulary, width)
        self.embed_positions = nn.Embedding(positions, width)
        self.layers = nn.ModuleList(Layer(width, True) for _ in range(depth))
        self.layer_norm = nn.LayerNorm(width)

    def forward(
        self, tokens: Tensor, counts: list[int], encoded: Tensor, lengths: list[int]
    ) -> Decoded:
        """`counts` holds each utterance's tokens, and `lengths` its rows of `encoded`."""
        hidden = self.embed_tokens(tokens) + self.embed_positions(_places(counts))
        owners = _owners(counts)[:, None]
        earlier, own_rows = (owners == owners.T).tril(), owners == _owners(lengths)
        for layer in cast(Sequence[Layer], self.layers):
            normed, attention = layer.self_attn_layer_norm(hidden), layer.self_attn
            mixed = attention.mix(attention.heads(normed, normed), earlier)
            hidden, attention = hidden + attention.out_proj(mixed), layer.encoder_attn
            heads = attention.heads(layer.encoder_attn_layer_norm(hidden), encoded)
            hidden = layer.fed_forward(hidden + attention.out_proj(attention.mix(heads, own_rows)))
        gaze = heads[0][0, 0] @ heads[1][0, 0].T * HEAD_WIDTH**-0.5
        logits = self.layer_norm(hidden) @ self.embed_tokens.weight.T
        return Decoded(logits, gaze.masked_fill(~own_rows, -1e4).log_softmax(dim=1))


class Network(nn.Module):
    """It takes its shape and its first weights from Whisper's."""

    def __init__(self, whisper: Mapping[str, Tensor]) -> None:
        super().__init__()
        vocabulary, width = whisper["decoder.embed_tokens.weight"].shape

        def shape(part: str) -> tuple[int, int, int]:
            depth = sum(name.startswith(part) and name.endswith("fc1.bias") for name in whisper)
            return width, depth, len(whisper[f"{part}.embed_positions.weight"])

        self.encoder = Encoder(*shape("encoder"))
        self.decoder = Decoder(*shape("decoder"), vocabulary)
        self.load_state_dict(whisper)
        self.bridge = Bridge(width // 2)


def _places(lengths: list[int]) -> Tensor:
    return torch.cat([torch.arange(length) for length in lengths])


def _owners(lengths: list[int]) -> Tensor:
    return torch.repeat_interleave(torch.tensor(lengths))
