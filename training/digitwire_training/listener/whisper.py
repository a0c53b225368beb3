"""What the listener starts from: the weights and the tokens of OpenAI's Whisper tiny.en."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from torch import Tensor

from digitwire_server.listener.spelling import SPECIAL_PIECES

_REPOSITORY = "openai/whisper-tiny.en"
_COMMON_TOKENS = 20_000  # of 50,000. The rest would cost 7 MB, and are spelled from these
_SPACE = "\u0120"  # as the vocabulary writes it
_SPECIAL_TOKENS = (50256, 50257, 50362)  # the end, the start, and "no timestamps"
_PIECE = re.compile(r" ?[a-z]+|'(?:s|t|re|ve|m|ll|d)?|[- ]")


class Start(NamedTuple):
    weights: dict[str, Tensor]  # by Whisper's names, with an embedding for each piece
    pieces: list[str]


def whisper_tiny(own_words: Collection[str]) -> Start:
    """Each of `own_words` that Whisper has as one token keeps it, however rare."""
    stored = load_file(hf_hub_download(_REPOSITORY, "model.safetensors"))
    weights = {name.removeprefix("model."): weight.float() for name, weight in stored.items()}
    vocabulary = json.loads(Path(hf_hub_download(_REPOSITORY, "vocab.json")).read_bytes())
    tokens = {text.replace(_SPACE, " "): token for text, token in vocabulary.items()}

    kept = {t: i for t, i in tokens.items() if i < _COMMON_TOKENS and _PIECE.fullmatch(t)}
    for word in own_words:  # a name has only a token with a capital
        if token := tokens.get(f" {word}", tokens.get(f" {word.capitalize()}")):
            kept[f" {word}"] = token
    pieces = sorted(kept, key=kept.__getitem__)
    rows = [*_SPECIAL_TOKENS, tokens[" -"], *map(kept.__getitem__, pieces)]
    weights["decoder.embed_tokens.weight"] = weights["decoder.embed_tokens.weight"][rows]
    return Start(weights, [*SPECIAL_PIECES, *pieces])
