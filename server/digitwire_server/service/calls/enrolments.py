"""An Enroll call's request, checked against the limits, and its profile."""

from collections.abc import Sequence

from digitwire_server.frames import Frames
from digitwire_server.model import Model
from digitwire_server.recognition.enrolment import enroll
from digitwire_server.recognition.inbox import decode_frames
from digitwire_shared.errors import LimitError
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.v1 import recognizer_pb2 as pb

MAX_ENROLMENT_SECONDS = 600
MAX_ENROLMENT_MESSAGES = 10_000


def make_profile(model: Model, request: pb.EnrollRequest) -> pb.EnrollResponse:
    transcripts = [utterance.transcript for utterance in request.utterances]
    profile, findings = enroll(model, _utterances(model, request), transcripts)
    response = pb.EnrollResponse(speaker_profile=profile)
    for finding in findings:
        response.findings.add(**finding._asdict())
    return response


def _utterances(model: Model, request: pb.EnrollRequest) -> list[Sequence[Frames]]:
    messages = span = 0
    utterances: list[Sequence[Frames]] = []
    for utterance in request.utterances:
        messages += len(utterance.frames) or 1
        if messages > MAX_ENROLMENT_MESSAGES:
            raise LimitError(f"an enrolment may hold {MAX_ENROLMENT_MESSAGES:,} Frames at most")
        parts = [decode_frames(model.codec, frames) for frames in utterance.frames]
        if times := [part.times for part in parts if len(part.times)]:
            span += max(int(t[-1]) for t in times) - min(int(t[0]) for t in times) + 1
        if span > MAX_ENROLMENT_SECONDS * FRAME_RATE:
            raise LimitError(f"an enrolment may hold {MAX_ENROLMENT_SECONDS} s of audio at most")
        utterances.append(parts)
    return utterances
