"""One stream's recognition, and the batch that advances many streams at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.frames import Frames, decode_packets
from digitwire_server.model import Model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import METHODS, method_named
from digitwire_server.recognition.confidence import Evidence, confidences, gather_evidence
from digitwire_server.recognition.inbox import Inbox, decode_frames
from digitwire_server.recognition.options import DEFAULT_ENDPOINT_MS, Options
from digitwire_server.search.kernels import MIN_OTHER_FRAMES
from digitwire_server.search.search import Search, SearchSettings
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.results import Alternative, Partial, Result, Word
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.vocabulary import spell

__all__ = ["Event", "Options", "Session", "advance", "decode_frames", "warm_up"]

Event = Partial | Result
_MIN_RIVALS = 3  # confidence needs these, however few alternatives are asked for
_NO_TIMES = np.zeros(0, np.int64)


class Session:
    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.evidence: Evidence | None = None  # behind the latest result, for calibration
        self._inbox = Inbox(model.codec.bits_per_frame, options)
        self._method_type = method_named(options.method)
        self._profile = model.read_profile(options.profile) if options.profile else None
        self._grammar = options.grammar or parse_grammar("", model.words)
        endpoint_frames = (options.endpoint_ms or DEFAULT_ENDPOINT_MS) * FRAME_RATE // 1000
        settings = SearchSettings(
            model.tuning.beam,
            model.tuning.rival_beam,
            max(_MIN_RIVALS, options.max_alternatives + 1),
            endpoint_frames if options.continuous else 0,
            options.max_utterance_frames,
        )
        self._search = Search(
            model.topology,
            model.network(self._method_type),
            self._grammar,
            settings,
            model.durations_named(options.durations),
        )
        self._reported_hash = 0
        # The frames that no result has settled yet: the first one's time, their count, and the
        # times of the newest, among which an endpoint may still fall.
        self._start = self._end = self._unsettled = 0
        self._recent_times = _NO_TIMES
        self._open_stream()

    def feed(self, frames: pb.Frames) -> None:
        self._inbox.add(frames)

    def finish(self) -> None:
        self._inbox.close()

    @property
    def queued_frames(self) -> int:
        return self._inbox.queued_frames

    @property
    def has_work(self) -> bool:
        return bool(self._inbox.queue)

    @property
    def done(self) -> bool:
        return self._inbox.closed and not self._inbox.queue

    def _open_stream(self) -> None:
        self._method = self._method_type()
        self._stream = self.model.acoustic.open(self._profile)

    def _rebuild(self, received: Frames, last: bool) -> tuple[NDArray[np.int64], NDArray]:
        times = received.times
        if len(times):
            if not self._unsettled:
                self._start = int(times[0])
            self._end = int(times[-1]) + 1
            self._unsettled += len(times)
            if self.options.continuous:
                unsearched = self._recent_times[self._recent_times > self._search.time]
                self._recent_times = np.concatenate((unsearched, times))
        return self._stream.push(self._method.frames_to_score(received), last)

    def _decode(self, times: NDArray[np.int64], scores: NDArray, last: bool) -> list[Event]:
        events: list[Event] = []
        search = self._search
        while (taken := search.advance(times, scores)) is not None:
            end = search.time + 1
            events.append(self._settle(end, int((self._recent_times >= end).sum())))
            times, scores = times[taken:], scores[taken:]
        if last:
            events.append(self._settle(self._end, 0))
            if not self.done:
                self._open_stream()
        elif self.options.partials and search.partial_hash != self._reported_hash:
            self._reported_hash = search.partial_hash
            events.append(Partial(spell([self.model.words[w] for w in search.best_words()])))
        if self.options.continuous and events:
            return [e for e in events if isinstance(e, Partial) or e.status != "no-input"]
        return events

    def _settle(self, end: int, frames_after: int) -> Result:
        payload_bits = (self._unsettled - frames_after) * self.model.codec.bits_per_frame
        result = self._result(self._start / FRAME_RATE, end / FRAME_RATE, payload_bits)
        self._search.reset()
        self._start, self._unsettled, self._reported_hash = end, frames_after, 0
        return result

    def _result(self, start: float, end: float, payload_bits: int) -> Result:
        model, options = self.model, self.options
        hypotheses = self._search.hypotheses(max(_MIN_RIVALS, options.max_alternatives + 1) + 1)
        accepted = [hypothesis for hypothesis in hypotheses if hypothesis.accepted]
        other_frames = self._search.other_frames
        self.evidence = None
        if not (hypotheses[0].words and accepted and accepted[0].words):
            heard = hypotheses[0].words or other_frames >= MIN_OTHER_FRAMES
            return Result(
                "no-match" if heard else "no-input", "", 0, (), (), start, end, payload_bits
            )

        symbols = self._grammar.symbol_of_word.tolist()
        self.evidence = gather_evidence(hypotheses, symbols, other_frames)
        sure = confidences(self.evidence, model.calibration)
        threshold = options.min_confidence
        if sure.string < (model.calibration.min_confidence if threshold is None else threshold):
            return Result("no-match", "", sure.string, (), (), start, end, payload_bits)
        words = tuple(
            Word(model.words[word], first / FRAME_RATE, after / FRAME_RATE, confidence)
            for (word, first, after, _), confidence in zip(
                accepted[0].words, sure.words, strict=True
            )
        )
        alternatives = tuple(
            Alternative(spell([model.words[word[0]] for word in rival.words]), confidence)
            for rival, confidence in zip(accepted[1:], sure.rivals, strict=True)
            if rival.words
        )[: options.max_alternatives]
        digits = spell([word.word for word in words])
        return Result("match", digits, sure.string, words, alternatives, start, end, payload_bits)


def advance(sessions: Sequence[Session], max_frames: int = 1024) -> list[list[Event]]:
    """Work off about `max_frames` queued frames of each session, up to its utterance's end.

    Returns each session's new events. Call again while any session `has_work`.
    """
    events: list[list[Event]] = [[] for _ in sessions]
    members: dict[Model, list[int]] = {}
    for index, session in enumerate(sessions):
        if session._inbox.queue:
            members.setdefault(session.model, []).append(index)
    for model, indices in members.items():
        batch = [sessions[index] for index in indices]
        taken = [session._inbox.take(max_frames) for session in batch]
        frames = decode_packets(model.codec, [p for packets, _, _ in taken for p in packets])
        rebuilt, row = [], 0
        for session, (_, count, last) in zip(batch, taken, strict=True):
            rebuilt.append(session._rebuild(frames.select(slice(row, row + count)), last))
            row += count
        scores = model.acoustic.score([s._stream for s in batch], [inputs for _, inputs in rebuilt])
        row = 0
        for index, (times, _), (_, _, last) in zip(indices, rebuilt, taken, strict=True):
            events[index] = sessions[index]._decode(times, scores[row : row + len(times)], last)
            row += len(times)
    return events


def warm_up(model: Model) -> None:
    """Compile or load every kernel, and build the networks, so that no client waits for them."""
    for method in METHODS.values():
        model.network(method)
    session = Session(model, Options())
    session.feed(pb.Frames(step=2, count=8, payload=bytes(model.codec.bits_per_frame)))
    session._search.best_words()
    session.finish()
    advance([session])
    parse_grammar("list:0", ("zero",))
