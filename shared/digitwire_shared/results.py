"""Recognition results, and their form on the wire."""

from dataclasses import dataclass
from typing import Literal

from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.v1 import recognizer_pb2 as pb

Status = Literal["match", "no-match", "no-input"]

_WIRE_STATUS: dict[Status, pb.Result.Status] = {
    "match": pb.Result.MATCH,
    "no-match": pb.Result.NO_MATCH,
    "no-input": pb.Result.NO_INPUT,
}
_STATUS_OF_WIRE = {wire: status for status, wire in _WIRE_STATUS.items()}


@dataclass(frozen=True, slots=True)
class Word:
    word: str
    start: float  # seconds
    end: float
    confidence: float


@dataclass(frozen=True, slots=True)
class Alternative:
    digits: str
    confidence: float


@dataclass(frozen=True, slots=True)
class Partial:
    """The best string so far. It may still change in any way."""

    digits: str


@dataclass(frozen=True, slots=True)
class Result:
    """The final answer for the audio from `start` to `end`, in seconds."""

    status: Status
    digits: str = ""  # empty unless the status is "match", as are words and alternatives
    confidence: float = 0.0
    words: tuple[Word, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    start: float = 0.0
    end: float = 0.0
    payload_bits: int = 0


def to_response(event: Partial | Result) -> pb.RecognizeResponse:
    response = pb.RecognizeResponse()
    if isinstance(event, Partial):
        response.partial.digits = event.digits
        return response
    result = response.result
    result.status = _WIRE_STATUS[event.status]
    result.digits = event.digits
    result.confidence = event.confidence
    result.start_frame = round(event.start * FRAME_RATE)
    result.end_frame = round(event.end * FRAME_RATE)
    result.payload_bits = event.payload_bits
    for word in event.words:
        result.words.add(
            word=word.word,
            start_frame=round(word.start * FRAME_RATE),
            end_frame=round(word.end * FRAME_RATE),
            confidence=word.confidence,
        )
    for alternative in event.alternatives:
        result.alternatives.add(digits=alternative.digits, confidence=alternative.confidence)
    return response


def result_from_wire(result: pb.Result) -> Result:
    return Result(
        status=_STATUS_OF_WIRE.get(result.status, "no-match"),
        digits=result.digits,
        confidence=result.confidence,
        words=tuple(
            Word(w.word, w.start_frame / FRAME_RATE, w.end_frame / FRAME_RATE, w.confidence)
            for w in result.words
        ),
        alternatives=tuple(Alternative(a.digits, a.confidence) for a in result.alternatives),
        start=result.start_frame / FRAME_RATE,
        end=result.end_frame / FRAME_RATE,
        payload_bits=result.payload_bits,
    )
