"""One stream's recognition, and the batch that advances many streams at once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.base import InputStream
from digitwire_server.acoustic.features import FeatureStream
from digitwire_server.frames import Frames, Packet, decode_packets
from digitwire_server.model import Model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import ConnectThenAdapt, method_named
from digitwire_server.recognition.confidence import Evidence
from digitwire_server.recognition.final import Final
from digitwire_server.recognition.hearing import Hearing, hearing_of, rivals_needed
from digitwire_server.recognition.inbox import Inbox
from digitwire_server.recognition.options import DEFAULT_ENDPOINT_MS, DEFAULT_INCOMPLETE_MS, Options
from digitwire_server.recognition.second_look import Look, SecondLook
from digitwire_server.recognition.sound_check import SoundCheck
from digitwire_server.recognition.verdict import verdict
from digitwire_server.search.search import Search, SearchSettings
from digitwire_shared.codecs.split_vq import SplitVQ
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.results import Partial, Result
from digitwire_shared.v1 import recognizer_pb2 as pb

Event = Partial | Result
_NO_TIMES = np.zeros(0, np.int64)


class Session:
    """A caller feeds it. `advance` works it off in three steps, `take`, `rebuild` and `search`,
    and unpacks and scores the frames of many sessions between them."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.evidence: Evidence | None = None  # behind the latest result, for calibration
        self._inbox = Inbox(model.codec.bits_per_frame, options)
        self._method_type = method_named(options.method)
        self._profile = model.read_profile(options.profile) if options.profile else None
        self._grammar = options.grammar or parse_grammar("", model.words)
        endpoint_frames = (options.endpoint_ms or DEFAULT_ENDPOINT_MS) * FRAME_RATE // 1000
        incomplete_frames = (options.incomplete_ms or DEFAULT_INCOMPLETE_MS) * FRAME_RATE // 1000
        settings = SearchSettings.tuned(
            model.tuning,
            max_rivals=rivals_needed(options),
            endpoint_frames=endpoint_frames if options.continuous else 0,
            max_speech_frames=options.max_utterance_frames,
            incomplete_frames=incomplete_frames,
            complete_frames=options.complete_ms * FRAME_RATE // 1000,
            pruning=model.acoustic.pruning,
        )
        self._settings = settings
        self._search = self._new_search(settings)
        self._second_look = SecondLook(model) if model.reads_numbers else None
        self._sound_check: SoundCheck | None = None
        if isinstance(model.codec, SplitVQ):  # others send no levels
            self._sound_check = SoundCheck(model.codec, options.continuous)
        self._reported_hash, self._reported_text = 0, ""
        # The frames that no result has settled yet: the first one's time, their count, and the
        # times of the newest, among which an endpoint may still fall.
        self._start = self._end = self._unsettled = 0
        self._origin = 0  # the time of the acoustic stream's first frame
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
        if self._second_look:
            self._second_look.keep(taken[0])
        return taken

    def rebuild(self, received: Frames, last: bool) -> tuple[InputStream, NDArray, NDArray]:
        """(the acoustic model's stream, the times that it can now score, its inputs)."""
        times = received.times
        if len(times):
            if not self._unsettled:
                self._start = int(times[0])
                self._origin = self._start if self._is_opening else self._origin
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
        if self.options.continuous and events:
            return [e for e in events if not isinstance(e, Result) or e.status != "no-input"]
        return events

    def _new_search(self, settings: SearchSettings) -> Search:
        model, network = self.model, self.model.network(self._method_type)
        durations = model.durations_named(self.options.durations)
        return Search(model.topology, network, self._grammar, settings, durations)

    def _hearing(self, end: int) -> Hearing:
        first = hearing_of(self._search, self.options)
        if not self._second_look:
            return first
        span = self._start, *self._search.speech_span(), end
        return self._second_look.reconsider(first, span, self._origin, self._hear_again)

    def _hear_again(self, speech: Frames, frames: Frames) -> Look:
        """Knowing the speaker's level and colour from the start."""
        stream = cast(FeatureStream, self.model.acoustic.open(self._profile))
        stream.expect(speech)
        times, inputs = stream.push(self._method_type().frames_to_score(frames), last=True)
        search = self._new_search(replace(self._settings, endpoint_frames=0))
        search.advance(times, scores := self.model.acoustic.score([stream], [inputs]))
        return Look(hearing_of(search, self.options), times, scores)

    def _open_stream(self) -> None:
        self._method = self._method_type()
        self._stream = self.model.acoustic.open(self._profile)
        self._is_opening = True

    def _settle(self, end: int, frames_after: int, last: bool) -> Result:
        payload_bits = (self._unsettled - frames_after) * self.model.codec.bits_per_frame
        stretch = self._start / FRAME_RATE, end / FRAME_RATE, payload_bits
        result, self.evidence = verdict(self._hearing(end), self.model, self.options, stretch)
        if self._sound_check:
            result = self._sound_check.settle(result, frames_after, self._is_opening, last)
        self._search.reset()
        self._is_opening = False
        self._start, self._unsettled = end, frames_after
        self._reported_hash, self._reported_text = 0, ""
        return result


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
    parse_grammar("list:0", ("zero",))
