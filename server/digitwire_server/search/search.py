"""One utterance's search, fed with scores as they arrive."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.adapted import Network
from digitwire_server.network.grammar import INITIAL, Grammar
from digitwire_server.network.topology import Topology
from digitwire_server.pruning import BEAM_ALONE, Budget, Pruning
from digitwire_server.search import backtrace, kernels, records
from digitwire_server.search.clarity import Clarity, add_frames, clarity_of, no_sums
from digitwire_server.search.durations import NO_DURATIONS, WordDurations
from digitwire_server.tuning import Tuning
from digitwire_shared.vocabulary import write

_OPENING_TOKENS, _NO_LINKS = kernels.opening_tokens(INITIAL), np.zeros(0, records.LINK)
_USUAL_BUDGET = Budget()
_NEAR = 40  # frames on each side of a string in which other talk casts doubt on it
TimedWord = tuple[int, int, int, float]  # (word, start frame, end frame, fit)


@dataclass(frozen=True)
class SearchSettings:
    """Beams are in the units of the transitions' logarithms."""

    beam: float
    rival_beam: float
    max_rivals: int = 3
    endpoint_frames: int = 0  # the silence that ends an utterance; 0: none does
    max_speech_frames: int = 0  # with endpointing, an utterance also ends at this length
    incomplete_frames: int = 0  # the silence that ends one which cannot satisfy the grammar yet
    complete_frames: int = 0  # and one to which the grammar allows nothing more; 0: the usual
    pruning: Pruning = BEAM_ALONE
    sums_paths: bool = False  # a string scores the sum of its alignments, not the best one
    budget: Budget = _USUAL_BUDGET

    @classmethod
    def tuned(cls, tuning: Tuning, **others: Any) -> "SearchSettings":
        """A model's own, but for the fields that are named."""
        own: dict[str, Any] = {"beam": tuning.beam, "rival_beam": tuning.rival_beam}
        return cls(**own | others, sums_paths=tuning.sums_paths)


class Hypothesis(NamedTuple):
    score: float
    accepted: bool  # by the grammar
    words: list[TimedWord]  # the string's
    text: str
    others: list[TimedWord]  # talk, and the words around the string and within it
    is_broken: bool  # it is no single whole number, and has no words

    @property
    def any_words(self) -> bool:
        return bool(self.words or self.others or self.is_broken)

    @property
    def talk_frames(self) -> int:
        """Of the other words, close to the string's."""
        if not self.words:
            return 0
        first, after = self.words[0][1] - _NEAR, self.words[-1][2] + _NEAR
        return sum(max(0, min(end, after) - max(start, first)) for _, start, end, _ in self.others)


class Search:
    def __init__(
        self,
        topology: Topology,
        network: Network,
        grammar: Grammar,
        settings: SearchSettings,
        durations: WordDurations | None = None,
    ) -> None:
        self._network, self.grammar = network, grammar
        self._silence = int(topology.outputs[-1]) if len(grammar.reader.first) > 1 else 0
        self._graph = (
            network.first_stay, network.entries, network.arcs, network.scales,
            topology.is_early, *grammar.reader[1:], grammar.successors, grammar.accepting,
            durations.table if durations else NO_DURATIONS,
        )  # fmt: skip
        self._status = np.zeros(1, records.STATUS)
        for name, value in {
            **settings.pruning._asdict(),
            "beam": settings.beam,
            "rival_beam": settings.rival_beam,
            "max_rivals": settings.max_rivals,
            "sums_paths": settings.sums_paths,
            "other_output": topology.other_output,
            "talk_output": topology.num_outputs - 1 if self._silence else records.NEVER,
            "most_stays": network.most_stays,
            **settings.budget._asdict(),
            "endpoint_frames": settings.endpoint_frames,
            "incomplete_frames": max(settings.endpoint_frames, settings.incomplete_frames),
            "complete_frames": settings.complete_frames,
            "max_speech_frames": settings.max_speech_frames,
        }.items():
            self._status[name] = value
        self.reset()

    def reset(self) -> None:
        kernels.reset(self._status)
        self._tokens, self._links = _OPENING_TOKENS, _NO_LINKS
        self._clarity = no_sums(bool(self._silence))
        self._scored_time = records.NEVER  # `time` may lie in a gap, and this does not
        self.partial_hash = 0  # changes when `best_text` is worth reporting again

    def advance(self, times: NDArray[np.int64], scores: NDArray[np.float32]) -> int | None:
        """Take the frames. At an endpoint, stop and return how many were taken."""
        self._network.build_for(times, self.time)
        total = 0
        while True:
            reason, taken, partial_hash, tokens, links = kernels.advance(
                self._status, self._tokens, self._links, times, scores, *self._graph
            )
            # Records from numba would bring a copy of their dtype, which is slow to recognise.
            self._tokens = np.frombuffer(tokens, records.TOKEN)
            self._links = np.frombuffer(links, records.LINK)
            if self._silence and taken:  # only a model that reads numbers has clarity
                add_frames(self._clarity, times, scores, taken, self._scored_time, self._silence)
                self._scored_time = int(times[taken - 1])
            if partial_hash != records.NEVER:
                self.partial_hash = partial_hash
            if reason != kernels.NEEDS_LINKS:
                return total + taken if reason == kernels.ENDPOINT else None
            times, scores, total = times[taken:], scores[taken:], total + taken

    @property
    def time(self) -> int:
        return self._status["time"].item()

    @property
    def moves(self) -> int:
        """How many the utterance has merged so far: a measure of work that no clock disturbs."""
        return self._status["moves"].item()

    @property
    def other_frames(self) -> float:
        """How much sounded like speech outside the vocabulary, in full-rate frames."""
        return self._status["other_frames"].item()

    def clarity(self, start: int, end: int) -> Clarity:
        return clarity_of(self._clarity, start, end) if self._silence else Clarity(0, 0, 0)

    def speech_span(self) -> tuple[int, int]:
        """The frames [start, end) from the first word heard to the last, talk included."""
        return backtrace.speech_span(self._status, self._tokens, self._links)

    def best_text(self) -> str:
        reader = self.grammar.reader
        return self._text(backtrace.best_symbols(self._tokens, self._links, *reader[1:3]))

    def _text(self, symbols: list[int]) -> str:
        return write(map(self.grammar.reader.symbols.__getitem__, symbols))

    def hypotheses(self, most: int) -> list[Hypothesis]:
        """The best distinct strings if the utterance ends here, best first."""
        reader, successors, accepting, *_ = self.grammar
        strings = backtrace.finish(
            self._status, self._tokens, self._links, self._network.end_weights,
            reader.first, reader.readings, successors, accepting, most,
        )  # fmt: skip
        return [
            Hypothesis(score, accepted, words, self._text(symbols), others, is_broken)
            for score, accepted, words, symbols, others, is_broken in strings
        ]
