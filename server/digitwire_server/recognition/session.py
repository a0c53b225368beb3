"""One stream's recognition, and the batch that advances many streams at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.base import InputStream
from digitwire_server.frames import Frames, Packet, decode_packets, frames_of_codes
from digitwire_server.model import Model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import ConnectThenAdapt, method_named
from digitwire_server.reading import parse_commands
from digitwire_server.recognition.confidence import Evidence
from digitwire_server.recognition.final import Final
from digitwire_server.recognition.history import History
from digitwire_server.recognition.inbox import Inbox
from digitwire_server.recognition.nbest import nbest_of, speech_span
from digitwire_server.recognition.options import Options
from digitwire_server.recognition.searching import new_search
from digitwire_server.recognition.second_pass import WIDE_MARGIN
from digitwire_server.recognition.sound_check import SoundCheck
from digitwire_server.recognition.two_passes import TwoPasses
from digitwire_server.recognition.utterance import Utterance
from digitwire_server.recognition.verdict import first_pass_result
from digitwire_server.search.forced import forced_scores
from digitwire_server.search.search import Search, SearchSettings
from digitwire_shared.codecs.split_vq import SplitVQ
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.results import Partial, Result
from digitwire_shared.v1 import recognizer_pb2 as pb

Event = Partial | Result
_NO_TIMES = np.zeros(0, np.int64)
_TIDY_EVERY = 500  # frames; a stream that waits forgets what it heard before the last of them


class Session:
    """A caller feeds it. `advance` works it off in three steps, `take`, `rebuild` and `search`,
    and unpacks and scores the frames of many sessions between them."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.evidence: Evidence | None = None  # the first pass's latest, for calibration
        self._inbox = Inbox(model.codec.bits_per_frame, options)
        self._method_type = method_named(options.method)
        self._profile = model.read_profile(options.profile) if options.profile else None
        self._grammar = options.grammar or parse_grammar("", model.words)
        parse_commands(options.commands)
        if not model.listener and (options.commands or self._grammar.has_letters):
            raise InputError(
                f"the model {model.name!r} has no second pass, which "
                f"{'commands' if options.commands else 'letters'} need: use the model `numbers`"
            )
        self._search = new_search(model, options, self._grammar)
        self._history = History(model.codec) if model.reads_numbers else None
        self._tidied = 0  # when the history was last cut back
        self._sound_check: SoundCheck | None = None
        if isinstance(model.codec, SplitVQ):  # others send no levels
            self._sound_check = SoundCheck(model.codec, options.continuous)
        self._reported_hash, self._reported_text = 0, ""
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
    def queued_span(self) -> int:
        return self._inbox.queued_span

    @property
    def has_work(self) -> bool:
        return bool(self._inbox.queue)

    @property
    def done(self) -> bool:
        return self._inbox.closed and not self._inbox.queue

    def take(self, max_span: int) -> tuple[list[Packet], int, bool]:
        """(packets, their frame count, whether an utterance ends after them)."""
        taken = self._inbox.take(max_span)
        if self._history:
            self._history.keep(taken[0])
        return taken

    def rebuild(self, received: Frames, last: bool) -> tuple[InputStream, NDArray, NDArray]:
        """(the acoustic model's stream, the times that it can now score, its inputs)."""
        times = received.times
        if len(times):
            if not self._unsettled:
                self._start = int(times[0])
            self._end = int(times[-1]) + 1
            self._unsettled += len(times)
            if self._sound_check:
                self._sound_check.keep(received)
            if self.options.continuous:
                unsearched = self._recent_times[self._recent_times > self._search.time]
                self._recent_times = np.concatenate((unsearched, times))
        return self._stream, *self._stream.push(self._method.frames_to_score(received), last)

    def search(self, times: NDArray[np.int64], scores: NDArray, last: bool) -> list[Event | Final]:
        events: list[Event | Final] = []
        search = self._search
        while (taken := search.advance(times, scores)) is not None:
            end = search.time + 1
            events.append(self._settle(end, int((self._recent_times >= end).sum()), False))
            times, scores = times[taken:], scores[taken:]
        if last:
            events.append(self._settle(self._end, 0, True))
            if not self.done:
                self._open_stream()
        elif self.options.partials and search.partial_hash != self._reported_hash:
            self._reported_hash = search.partial_hash
            if (text := search.best_text()) != self._reported_text:
                self._reported_text = text
                events.append(Partial(text))
        is_due = self.options.continuous and search.time > self._tidied + _TIDY_EVERY
        if self._history and is_due and not last:
            self._tidied, (start, end) = search.time, search.speech_span()
            self._history.forget_before((start if start < end else search.time) - _TIDY_EVERY)
        if self.options.continuous and events:
            return [e for e in events if not isinstance(e, Result) or e.status != "no-input"]
        return events

    def _open_stream(self) -> None:
        self._method = self._method_type()
        self._stream = self.model.acoustic.open(self._profile)
        self._is_opening = True

    def _utterance(self, end: int, payload_bits: int) -> Utterance:
        nbest = nbest_of(self._search, self.model.words)
        stretch = self._start / FRAME_RATE, end / FRAME_RATE, payload_bits
        if not self._history:
            return Utterance(nbest, stretch)
        first, after = speech = speech_span(self._search, nbest)
        bounds = max(self._start, first - WIDE_MARGIN), min(end, after + WIDE_MARGIN)
        frames = self._history.frames(*bounds) if first < after else None
        self._history.forget_before(end)
        return Utterance(nbest, stretch, speech, frames, self._profile)

    def _settle(self, end: int, frames_after: int, last: bool) -> Result | Final:
        payload_bits = (self._unsettled - frames_after) * self.model.codec.bits_per_frame
        utterance = self._utterance(end, payload_bits)
        result = first_pass_result(utterance, self.model, self.options)
        self.evidence = utterance.evidence
        if self._sound_check:
            result = self._sound_check.settle(result, frames_after, self._is_opening, last)
        self._search.reset()
        self._is_opening = False
        self._start, self._unsettled = end, frames_after
        self._reported_hash, self._reported_text = 0, ""
        if not self.model.listener:
            return result
        final = TwoPasses(self.model, self.options, utterance, result)
        return final.settled_at_once() or final


def advance(sessions: Sequence[Session], max_span: int = 2048) -> list[list[Event]]:
    """Work off up to `max_span` full-rate frames of each session, as far as its utterance's end.

    Returns each session's new events. Call again while any session `has_work`.
    """
    return [
        [event.with_both_passes() if isinstance(event, Final) else event for event in events]
        for events in advance_first_pass(sessions, max_span)
    ]


def advance_first_pass(sessions: Sequence[Session], max_span: int) -> list[list[Event | Final]]:
    """As `advance`, but leaves each utterance that needs the second pass to the caller."""
    events: list[list[Event | Final]] = [[] for _ in sessions]
    members: dict[Model, list[int]] = {}
    for index, session in enumerate(sessions):
        if session.has_work:
            members.setdefault(session.model, []).append(index)
    for model, indices in members.items():
        batch = [sessions[index] for index in indices]
        taken = [session.take(max_span) for session in batch]
        frames = decode_packets(model.codec, [p for packets, _, _ in taken for p in packets])
        rebuilt, row = [], 0
        for session, (_, count, last) in zip(batch, taken, strict=True):
            rebuilt.append(session.rebuild(frames.select(slice(row, row + count)), last))
            row += count
        streams, each_times, inputs = zip(*rebuilt, strict=True)
        scores, row = model.acoustic.score(streams, inputs), 0
        for index, times, (_, _, last) in zip(indices, each_times, taken, strict=True):
            events[index] = sessions[index].search(times, scores[row : row + len(times)], last)
            row += len(times)
    return events


def warm_up(model: Model) -> None:
    """Compile or load every kernel, so that no client waits for them."""
    grammar = parse_grammar("", model.words)
    Search(
        model.topology, model.network(ConnectThenAdapt), grammar, SearchSettings(1, 1)
    ).best_text()
    session = Session(model, Options())
    session.feed(pb.Frames(step=2, count=8, payload=bytes(model.codec.bits_per_frame)))
    session.finish()
    advance([session])
    if model.listener:
        codes = np.zeros((8, len(model.codec.field_bits)), np.uint8)
        model.listener.transcriber(frames_of_codes(model.codec, codes, 2)).score([()])
        scores = np.zeros((1, model.topology.num_outputs), np.float32)
        forced_scores(model.topology, model.tuning, np.zeros(1, np.int64), scores, [[0]])
    parse_grammar("list:0", ("zero",))
