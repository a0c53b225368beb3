"""The full-rate models of the words, the silence and the short pause.

Glossary
    W, N     words, and emitting states in the longest
    state    the words' states in order, then the three of silence and the short pause
    output   a column of the acoustic model's scores; states may share one
    hmm      a transition matrix whose first and last states are non-emitting, as in HTK
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.frontend import MAX_STEP

SILENCE = -1  # in place of a word's index
SILENCE_STATES = 3
MAX_STATES = 4096
_PAUSE_CHANCE = 0.4  # of a short pause after a word
_SILENCE_SHORTCUT = 0.05  # from its first state to its last, and back


@dataclass(frozen=True, eq=False)
class Topology:
    words: tuple[str, ...]
    moves: NDArray[np.float64]  # [W, N, 3] chances to stay, advance, and skip a state
    silence_stays: NDArray[np.float64]  # [4] chances to stay, the short pause's last
    outputs: NDArray[np.int32]  # [states]
    other_output: int = -1  # the score of speech outside the vocabulary, if the model has one
    lengths: tuple[int, ...] = ()  # each word's states, if they differ

    def __post_init__(self) -> None:
        count, length, kinds = self.moves.shape
        if count != len(self.words) or kinds != 3 or self.silence_stays.shape != (4,):
            raise ValueError("the transitions do not fit the words")
        if not count or not all(isinstance(word, str) and word for word in self.words):
            raise ValueError("a word is missing")
        if self.lengths and (len(self.lengths) != count or max(self.lengths) != length):
            raise ValueError("the lengths do not fit the words")
        if self.num_states > MAX_STATES:
            raise ValueError(f"the words have more than {MAX_STATES} states in all")
        if self.outputs.shape != (self.num_states,) or self.outputs.min() < 0:
            raise ValueError("the outputs do not fit the states")
        if (self.moves < 0).any() or not np.allclose(self.moves.sum(axis=2), 1, atol=1e-4):
            raise ValueError("the transitions are not probabilities")
        if not ((self.silence_stays > 0) & (self.silence_stays < 1)).all():
            raise ValueError("the silence's transitions are not probabilities")
        # This is what lets an adapted arc carry at most one word label.
        may_skip = self.moves[:, :, 2].any(axis=1)
        if (-(-np.array(self.word_lengths) // (1 + may_skip)) < MAX_STEP).any():
            raise ValueError(f"a word must last at least {MAX_STEP} frames")

    @classmethod
    def untrained(cls, words: tuple[str, ...], states_per_word: int = 16) -> "Topology":
        """One output for each state, but the short pause shares the middle one of silence."""
        may_skip = states_per_word >= 2 * MAX_STEP - 1
        chances = [0.6, 0.35, 0.05] if may_skip else [0.7, 0.3, 0]
        moves = np.tile(chances, (len(words), states_per_word, 1))
        first_silence = len(words) * states_per_word
        outputs = np.append(np.arange(first_silence + SILENCE_STATES), first_silence + 1)
        return cls(words, moves, np.array([0.85, 0.9, 0.85, 0.85]), outputs.astype(np.int32))

    @property
    def states_per_word(self) -> int:
        return self.moves.shape[1]

    @property
    def word_lengths(self) -> tuple[int, ...]:
        return self.lengths or (self.states_per_word,) * len(self.words)

    @property
    def first_silence(self) -> int:
        return sum(self.word_lengths)

    @property
    def num_states(self) -> int:
        return self.first_silence + SILENCE_STATES + 1

    @property
    def num_outputs(self) -> int:
        return max(int(self.outputs.max()), self.other_output) + 1

    @cached_property
    def word_of_state(self) -> NDArray[np.int32]:
        words = np.arange(len(self.words)).repeat(self.word_lengths)
        return np.append(words, [SILENCE] * (SILENCE_STATES + 1)).astype(np.int32)

    @cached_property
    def is_early(self) -> NDArray[np.bool_]:
        """[states] whether each is in the first half of a word."""
        early = [2 * depth < length for length in self.word_lengths for depth in range(length)]
        return np.array(early + [False] * (SILENCE_STATES + 1))

    def hmms(self) -> list[NDArray[np.float64]]:
        """The words in order, then silence, then the short pause."""
        hmms = []
        for moves, length in zip(self.moves, self.word_lengths, strict=True):
            word, states = _empty_hmm(length), np.arange(1, length + 1)
            for distance in range(3):
                word[states, np.minimum(states + distance, length + 1)] += moves[:length, distance]
            hmms.append(word)
        silence = _empty_hmm(SILENCE_STATES)
        for state, stay in enumerate(self.silence_stays[:SILENCE_STATES], 1):
            silence[state, state : state + 2] = stay, 1 - stay
        for state, other_end in ((1, 3), (3, 1)):
            silence[state] *= 1 - _SILENCE_SHORTCUT
            silence[state, other_end] += _SILENCE_SHORTCUT
        pause = _empty_hmm(1)
        pause[0, 1:] = _PAUSE_CHANCE, 1 - _PAUSE_CHANCE
        pause[1, 1:] = self.silence_stays[-1], 1 - self.silence_stays[-1]
        return [*hmms, silence, pause]


def _empty_hmm(emitting: int) -> NDArray[np.float64]:
    hmm = np.zeros((emitting + 2, emitting + 2))
    hmm[0, 1] = hmm[-1, -1] = 1
    return hmm
