"""Digit and string error, with "oh" and "zero" both counted as 0, and whole numbers' outcomes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import jiwer
import numpy as np
from numpy.typing import NDArray

from digitwire_shared.results import Result
from digitwire_shared.vocabulary import symbol_of, symbols_in
from digitwire_training.evaluation.sets import Recording

_RESAMPLES = 2000
_MIN_SPEAKERS = 8


@dataclass(frozen=True)
class Errors:
    """The edit counts of each utterance. Adding two of these pools their utterances."""

    counts: NDArray[np.int64]  # [utterances, 4]: words, substitutions, deletions, insertions
    speakers: tuple[str, ...]

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(np.concatenate((self.counts, other.counts)), self.speakers + other.speakers)

    def select(self, chosen: Sequence[bool]) -> "Errors":
        return Errors(self.counts[np.array(chosen)], tuple(compress(self.speakers, chosen)))

    @property
    def words(self) -> int:
        return int(self.counts[:, 0].sum())

    @property
    def by_kind(self) -> tuple[int, int, int]:
        """(substitutions, deletions, insertions)."""
        return tuple(self.counts[:, 1:].sum(axis=0).tolist())

    @property
    def wrong(self) -> NDArray[np.bool_]:
        return np.any(self.counts[:, 1:], axis=1)

    @property
    def digit_error(self) -> float:
        """In percent, as is every rate here."""
        return 100 * sum(self.by_kind) / max(1, self.words)

    @property
    def string_error(self) -> float:
        return 100 * float(self.wrong.mean())

    def interval(self) -> tuple[float, float]:
        """The digit error's 95% bootstrap interval over speakers, or over utterances where there
        are few speakers."""
        _, units = np.unique(self.speakers, return_inverse=True)
        if units.max() + 1 < _MIN_SPEAKERS:
            units = np.arange(len(self.counts))
        words = np.bincount(units, self.counts[:, 0])
        errors = np.bincount(units, self.counts[:, 1:].sum(axis=1))
        draws = np.random.default_rng(0).integers(len(words), size=(_RESAMPLES, len(words)))
        rates = 100 * errors[draws].sum(axis=1) / np.maximum(1, words[draws].sum(axis=1))
        low, high = np.percentile(rates, (2.5, 97.5))
        return float(low), float(high)


class Outcomes(NamedTuple):
    """Counts of whole utterances. Where there is no number, a refusal is right."""

    right: int
    wrong: int  # a wrong number or command, given as a result
    refused: int

    def percent(self, count: int) -> float:
        return 100 * count / max(1, sum(self))

    @property
    def missed(self) -> int:
        return self.wrong + self.refused


def at_threshold(result: Result, threshold: float) -> Result:
    """What a session with this `min_confidence` gives, from the result of one with none."""
    if result.confidence >= threshold or not (result.digits or result.command):
        return result
    return replace(
        result, status="no-match", reason="unsure", heard=result.digits or result.command,
        digits="", command="", words=(), alternatives=(),
    )  # fmt: skip


def outcome_of(answer: str, result: Result, threshold: float = 0) -> str:
    """Either "right", "wrong" or "refused". A result under `threshold` is not given."""
    given = (result.digits or result.command) if result.confidence >= threshold else ""
    return "right" if given == answer else "wrong" if given else "refused"


def count_outcomes(
    answers: Sequence[str], results: Sequence[Result], threshold: float = 0
) -> Outcomes:
    """`answers` holds the right number or command for each result."""
    pairs = zip(answers, results, strict=True)
    counts = Counter(outcome_of(answer, result, threshold) for answer, result in pairs)
    return Outcomes(*(counts[name] for name in Outcomes._fields))


def edits(said: Sequence[str], heard: Sequence[str]) -> tuple[int, int, int]:
    """(substitutions, deletions, insertions)."""
    reference, hypothesis = _symbols(said), _symbols(heard)
    if not said or reference == hypothesis:
        return 0, 0, len(heard) - len(said)
    output = jiwer.process_words(reference, hypothesis)
    return output.substitutions, output.deletions, output.insertions


def count_errors(recordings: Sequence[Recording], results: Sequence[Result]) -> Errors:
    counts = [
        (len(recording.symbols), *edits(recording.symbols, symbols_in(result.digits)))
        for recording, result in zip(recordings, results, strict=True)
    ]
    speakers = tuple(recording.speaker for recording in recordings)
    return Errors(np.array(counts, np.int64).reshape(-1, 4), speakers)


def words_right(recording: Recording, result: Result) -> list[bool]:
    """Whether each word of the result was said."""
    right = [False] * len(result.words)
    if recording.words and result.words:
        heard = _symbols(word.word for word in result.words)
        for chunk in jiwer.process_words(_symbols(recording.words), heard).alignments[0]:
            for index in range(chunk.hyp_start_idx, chunk.hyp_end_idx):
                right[index] = chunk.type == "equal"
    return right


def _symbols(words: Iterable[str]) -> str:
    return " ".join(map(symbol_of, words))
