"""The decoder's work on one utterance: a tree of token prefixes, each decoded only once."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from digitwire_server.listener import kernels
from digitwire_server.listener.shape import MAX_TOKENS
from digitwire_server.listener.spelling import END, NO_TIMES, START
from digitwire_server.listener.weights import Weights

Tokens = tuple[int, ...]
_OPENING = START, NO_TIMES  # Whisper's prompt
_NO_WORDS = END, *_OPENING
_MOST_NODES = 1200  # bounds the work and the memory of one utterance


class Prefix:
    """`score` is its log probability, and `next_scores` that of each token after it."""

    __slots__ = "gaze", "likeliest", "next_scores", "node", "score"
    node: int
    score: float
    next_scores: NDArray[np.float32]
    likeliest: list[int]  # of the tokens that words are made of
    gaze: NDArray[np.float32]  # over the sound's rows: where the next token's word is said


class Prefixes(dict[Tokens, Prefix]):
    def __init__(self, weights: Weights, sound: Iterable[tuple[NDArray, NDArray]]) -> None:
        self._weights, self._sound = weights, tuple(sound)
        layers, _, width = weights.cross.norm.shape
        self._cache = np.empty((_MOST_NODES, layers, 2 * width), np.float32)
        self._nodes = np.empty((_MOST_NODES, 3), np.int64)
        self._nodes[0] = START, 0, 0
        self._decoded = 0

    def decode(self, wanted: Iterable[Tokens]) -> None:
        """Adds these and their own prefixes in one step, as far as the limits allow."""
        new: list[Tokens] = []
        for tokens in wanted:
            if tokens in self or len(tokens) + len(_OPENING) > MAX_TOKENS:
                continue
            known = len(tokens)
            while known >= 0 and tokens[:known] not in self:
                known -= 1
            if len(self) + len(tokens) - known < _MOST_NODES:
                for length in range(known + 1, len(tokens) + 1):
                    self._add_node(tokens[:length])
                    new.append(tokens[:length])
        if not new:
            return
        first, self._decoded, weights = self._decoded, len(self) + 1, self._weights
        scores, likeliest, gazes = kernels.decode(
            first, self._nodes[: self._decoded], self._cache, self._sound,
            weights.decoder, weights.cross, weights.vocabulary,
        )  # fmt: skip
        for tokens in new:
            prefix = self[tokens]
            row = prefix.node - first
            prefix.next_scores, prefix.gaze = scores[row], gazes[row]
            prefix.likeliest = [t for t in likeliest[row].tolist() if t not in _NO_WORDS]
            prefix.score = self.score_of(tokens) if tokens else 0.0

    def score_of(self, tokens: Tokens) -> float:
        """All but its last token must have been decoded."""
        parent = self[tokens[:-1]]
        return parent.score + parent.next_scores.item(tokens[-1])

    def _add_node(self, tokens: Tokens) -> None:
        prefix = self[tokens] = Prefix()
        prefix.node = len(self)
        last, parent = (tokens[-1], self[tokens[:-1]].node) if tokens else (NO_TIMES, 0)
        self._nodes[prefix.node] = last, parent, len(tokens) + 1
