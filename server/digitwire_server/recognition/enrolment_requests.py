"""An EnrollRequest to frames and back. A profile keeps one, so that it can be fitted again."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from digitwire_server.frames import Frames
from digitwire_server.recognition.inbox import decode_frames
from digitwire_shared.bitstream import pack
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import LimitError
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.v1 import recognizer_pb2 as pb

MAX_ENROLMENT_SECONDS = 600
MAX_ENROLMENT_MESSAGES = 10_000
MAX_KEPT_FRAMES = 2000  # 40 s at D=2, which take 11 kB


def utterances_in(request: pb.EnrollRequest, codec: Codec) -> list[Sequence[Frames]]:
    """Checked against the limits."""
    messages = span = 0
    utterances: list[Sequence[Frames]] = []
    for utterance in request.utterances:
        messages += len(utterance.frames) or 1
        if messages > MAX_ENROLMENT_MESSAGES:
            raise LimitError(f"an enrolment may hold {MAX_ENROLMENT_MESSAGES:,} Frames at most")
        parts = [decode_frames(codec, frames) for frames in utterance.frames]
        if times := [part.times for part in parts if len(part.times)]:
            span += max(int(t[-1]) for t in times) - min(int(t[0]) for t in times) + 1
        if span > MAX_ENROLMENT_SECONDS * FRAME_RATE:
            raise LimitError(f"an enrolment may hold {MAX_ENROLMENT_SECONDS} s of audio at most")
        utterances.append(parts)
    return utterances


def request_to_keep(utterances: Iterable[tuple[Frames, str]], codec: Codec) -> bytes:
    """As many of the utterances as fit, each with its transcript. Empty if none does."""
    request, room = pb.EnrollRequest(codec_hash=codec.hash), MAX_KEPT_FRAMES
    for frames, transcript in utterances:
        if 0 < len(frames.times) <= room:
            room -= len(frames.times)
            request.utterances.add(frames=_messages_of(frames, codec), transcript=transcript)
    return request.SerializeToString() if request.utterances else b""


def _messages_of(frames: Frames, codec: Codec) -> Iterator[pb.Frames]:
    """One for each run of evenly spaced frames, with times counted from the first."""
    times, steps = frames.times - frames.times[0], frames.steps
    breaks = np.flatnonzero((np.diff(times) != steps[:-1]) | (np.diff(steps) != 0)) + 1
    for run in np.split(np.arange(len(times)), breaks):
        yield pb.Frames(
            first_frame=int(times[run[0]]),
            step=int(steps[run[0]]),
            count=len(run),
            payload=pack(frames.codes[run], codec.field_bits),
        )
