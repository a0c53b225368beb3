"""Words as the listener's tokens: Whisper's byte pairs, in lower case."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from string import ascii_lowercase

END, START, NO_TIMES, CUT = range(4)
CUT_WORD = "<cut>"  # stands for a word that the audio starts or ends in
SPECIAL_PIECES = ("<end>", "<start>", "<no times>", f" {CUT_WORD}")
CHARACTERS = frozenset(ascii_lowercase + " '-")
_PARTS = re.compile(rf" {CUT_WORD}|'(?:s|t|re|ve|m|ll|d)\b| ?[a-z]+|['-]")


class Spelling:
    """`pieces` holds each token's text, commonest first. One that starts a word has a space."""

    def __init__(self, pieces: Sequence[str]) -> None:
        self.pieces = tuple(pieces)
        if self.pieces[: len(SPECIAL_PIECES)] != SPECIAL_PIECES or not set(pieces) >= CHARACTERS:
            raise ValueError("the listener's tokens cannot spell every word")
        self._tokens = {piece: token for token, piece in enumerate(pieces)}
        self.tokens_of_word = lru_cache(maxsize=4096)(self._spell)

    def tokens(self, words: Iterable[str]) -> tuple[int, ...]:
        """Of words in small letters, with any apostrophes and hyphens."""
        return tuple(token for word in words for token in self.tokens_of_word(word))

    def words(self, tokens: Iterable[int]) -> tuple[str, ...]:
        return tuple("".join(map(self.pieces.__getitem__, tokens)).split())

    def _spell(self, word: str) -> tuple[int, ...]:
        parts = _PARTS.findall(f" {word}")
        return tuple(self._tokens[piece] for part in parts for piece in self._merged(part))

    def _merged(self, part: str) -> list[str]:
        """Join the pair that makes the commonest piece, for as long as any makes one."""
        known = self._tokens
        pieces = [part] if part in known else list(part)
        while True:
            pairs = map(str.__add__, pieces, pieces[1:])
            merges = [(known[pair], place) for place, pair in enumerate(pairs) if pair in known]
            if not merges:
                return pieces
            token, place = min(merges)
            pieces[place : place + 2] = [self.pieces[token]]
