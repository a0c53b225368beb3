"""The likeliest transcripts of one utterance, and the scores of given ones."""

from collections.abc import Callable, Collection, Iterable, Sequence
from heapq import nlargest
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from digitwire_server.frames import Frames
from digitwire_server.listener import kernels
from digitwire_server.listener.inputs import (
    STRIDE,
    inputs_of,
    times_between_words,
    without_long_pauses,
)
from digitwire_server.listener.marks import MARKS, Marks, has_whole_marks
from digitwire_server.listener.prefixes import Prefixes, Tokens
from digitwire_server.listener.spelling import END, Spelling
from digitwire_server.listener.weights import Weights

Words = tuple[str, ...]
# From the words so far: those that may follow, or None for any, and whether the end may.
Guide = Callable[[Words], tuple[Collection[str] | None, bool]]
_WIDTH, _GUIDED_WIDTH = 4, 6  # prefixes of one length
_BEAM, _GUIDED_BEAM = 5.0, 7.0  # in log probability, under the best
_FRAMES_PER_TOKEN, _SPARE_TOKENS = 12, 6  # nobody speaks faster, but a decoder may loop
_GAZE_REACH = 10  # rows on each side of the most attended one that may belong to its word
_GAZE_QUANTILES = np.array([[0.07], [0.93]])  # of the attention, at a word's start and end


class Transcript(NamedTuple):
    score: float  # a log probability, from the two below
    words: Words
    tokens: Tokens
    by_decoder: float
    by_marks: float


def _shared_out(transcripts: Sequence[Transcript], marks_share: float) -> list[Transcript]:
    """They keep their total probability, and share it by a weighted mean of both scores."""
    if not transcripts:
        return []
    means = [t.by_decoder + marks_share * (t.by_marks - t.by_decoder) for t in transcripts]
    shift = np.logaddexp.reduce([t.by_decoder for t in transcripts]) - np.logaddexp.reduce(means)
    return [t._replace(score=float(m + shift)) for t, m in zip(transcripts, means, strict=True)]


class Transcriber:
    def __init__(self, weights: Weights, spelling: Spelling, frames: Frames) -> None:
        self._spelling, self._start = spelling, int(frames.times[0])
        self._end = int(frames.times[-1]) + 1
        inputs = inputs_of(frames.times - self._start, frames.steps, frames.vectors)
        self._quiet_times = self._start + times_between_words(inputs)
        inputs, times = without_long_pauses(inputs)
        self._row_times = self._start + times.reshape(-1, 2)  # of each encoded row's two inputs
        sound, marks = kernels.encode(
            inputs, weights.front, weights.encoder, weights.cross, weights.marker
        )
        self._prefixes, self._marks = Prefixes(weights, sound), Marks(marks[:, :MARKS])
        self._marks_share = weights.marks_share
        self._most_tokens = (self._end - self._start) // _FRAMES_PER_TOKEN + _SPARE_TOKENS
        self._scores: dict[Tokens, float] = {}  # the decoder's, of the whole transcripts so far
        self._transcripts: dict[Tokens, Transcript] = {}

    def transcripts(self) -> list[Transcript]:
        """All that were found or scored, best first. After a search there is at least one."""
        for tokens in self._scores.keys() - self._transcripts.keys():
            words = self._spelling.words(tokens)
            score, by_marks = self._scores[tokens], self._marks.score(words)
            self._transcripts[tokens] = Transcript(score, words, tokens, score, by_marks)
        # A spelled word costs the marks more than a whole one, so they would take "for" for "four".
        whole = {tokens: t for tokens, t in self._transcripts.items() if has_whole_marks(t.words)}
        judged = {t.tokens: t for t in _shared_out([*whole.values()], self._marks_share)}
        return sorted((self._transcripts | judged).values(), reverse=True)

    def marked_texts(self) -> list[Words]:
        """What the marks alone make of the sound, if that is only digits, numbers and letters."""
        return [words] if (words := self._marks.whole_words()) else []

    def score(self, texts: Iterable[Sequence[str]]) -> None:
        """In one step of the decoder, which suits texts that are likely."""
        self._prefixes.decode([(), *(wanted := list(map(self._spelling.tokens, texts)))])
        for tokens in filter(self._prefixes.__contains__, wanted):
            self._finish(tokens)

    def score_if_close(self, texts: Iterable[Sequence[str]], beam: float) -> None:
        """Token by token, giving up on each text that falls `beam` under the best transcript."""
        floor, prefixes = max(self._scores.values()) - beam, self._prefixes
        waiting = {(tokens, 0) for tokens in map(self._spelling.tokens, texts)}
        while waiting:
            going_on = set()
            for tokens, length in waiting:
                while length <= len(tokens) and tokens[:length] in prefixes:
                    length += 1
                if length > len(tokens):
                    self._finish(tokens)
                elif prefixes.score_of(tokens[:length]) > floor:
                    going_on.add((tokens, length))
            prefixes.decode(sorted(tokens[:length] for tokens, length in going_on))
            waiting = {pair for pair in going_on if pair[0][: pair[1]] in prefixes}

    def search(self) -> None:
        """A beam search. The texts that were scored before cost it nothing, and prune it."""
        prefixes, live = self._prefixes, list[Tokens]([()])
        for _ in range(self._most_tokens):
            if not (live := self._decoded(live)):
                break
            ends = [self._finish_if_likely(tokens) for tokens in live]
            longer = [(*tokens, token) for tokens in live for token in prefixes[tokens].likeliest]
            live = self._best(longer, _WIDTH, _BEAM, max(*ends, *self._scores.values(), -np.inf))
        if not self._scores:
            self._finish(())

    def search_within(self, guide: Guide, openings: Iterable[Words]) -> None:
        """A beam search over the words that the guide allows, after each of the openings."""
        live, best = sorted(set(map(self._spelling.tokens, openings))), -np.inf
        unfinished: dict[Tokens, set[Tokens]] = {}  # what may yet complete a prefix's last word
        for _ in range(self._most_tokens):
            if not (live := self._decoded(live)):
                break
            longer: dict[Tokens, set[Tokens]] = {}
            for tokens in live:
                rests = unfinished.get(tokens, {()})
                if () in rests:
                    words, may_end = guide(self._spelling.words(tokens))
                    best = max(best, self._finish(tokens)) if may_end and tokens else best
                    rests = rests - {()} | self._spellings(words, tokens)
                for token, *rest in rests:
                    longer.setdefault((*tokens, token), set()).add(tuple(rest))
            live, unfinished = self._best(longer, _GUIDED_WIDTH, _GUIDED_BEAM, best), longer

    def word_scores(self, tokens: Tokens) -> list[float]:
        """The log probability of each word, and last that of the end."""
        scores = [self._prefixes[tokens[:place]].score for place in self._word_starts(tokens)]
        scores += self._prefixes[tokens].score, self._scores[tokens]
        return [after - before for before, after in pairwise(scores)]

    def word_times(self, tokens: Tokens) -> list[tuple[int, int]]:
        """Each word's frames [start, end), from where the decoder looked. They never overlap."""
        starts, rows = self._word_starts(tokens), np.arange(len(self._row_times))
        if not starts:
            return []
        gazes = np.array([self._prefixes[tokens[:place]].gaze[: len(rows)] for place in starts])
        is_near = np.abs(rows - gazes.argmax(axis=1)[:, None]) <= _GAZE_REACH
        sums = (gazes * is_near).cumsum(axis=1)
        edges = (sums[:, None] < sums[:, None, -1:] * _GAZE_QUANTILES).sum(axis=2)
        times, last = [], self._start
        for start, end in (self._row_times[edges, (0, 1)] + (0, STRIDE)).tolist():
            start = min(max(start, last), self._end)
            times.append((start, last := min(max(end, start + 1), self._end)))
        return times

    def pause_between(self, start: int, end: int) -> int:
        """The quiet frames among these. A word's time may leave out the end of a long word."""
        first, after = self._quiet_times.searchsorted((start, end)).tolist()
        return int(after - first) * STRIDE

    def _word_starts(self, tokens: Tokens) -> list[int]:
        """Each word's first token. One that opens the transcript needs no space before it."""
        pieces, starts, is_between_words = self._spelling.pieces, [], True
        for place, token in enumerate(tokens):
            is_between_words |= pieces[token].startswith(" ")
            if is_between_words and pieces[token].strip():
                starts.append(place)
                is_between_words = False
        return starts

    def _spellings(self, words: Collection[str] | None, tokens: Tokens) -> set[Tokens]:
        if words is None:
            return {(token,) for token in self._prefixes[tokens].likeliest}
        return {self._spelling.tokens_of_word(word) for word in words}

    def _decoded(self, wanted: list[Tokens]) -> list[Tokens]:
        self._prefixes.decode(wanted)
        return list(filter(self._prefixes.__contains__, wanted))

    def _best(self, some: Iterable[Tokens], width: int, beam: float, best: float) -> list[Tokens]:
        scored = nlargest(width, ((self._prefixes.score_of(tokens), tokens) for tokens in some))
        return [tokens for score, tokens in scored if score > max(best, scored[0][0]) - beam]

    def _finish(self, tokens: Tokens) -> float:
        return self._scores.setdefault(tokens, self._prefixes.score_of((*tokens, END)))

    def _finish_if_likely(self, tokens: Tokens) -> float:
        prefix = self._prefixes[tokens]
        return self._finish(tokens) if prefix.next_scores.item(END) > -2 * _BEAM else -np.inf
