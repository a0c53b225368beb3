"""Recognition results, and their form on the wire."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Literal

from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.vocabulary import DIGIT_WORDS

Status = Literal["match", "no-match", "no-input", "command"]
Reason = Literal[
    "", "no-number", "too-short", "too-long", "not-allowed", "unreadable", "unsure", "cut-off"
]
AudioWarning = Literal["quiet", "clipped", "noisy", "cut-off"]

_WIRE_STATUS: dict[Status, pb.Result.Status] = {
    "match": pb.Result.MATCH,
    "no-match": pb.Result.NO_MATCH,
    "no-input": pb.Result.NO_INPUT,
    "command": pb.Result.COMMAND,
}
_STATUS_OF_WIRE = {wire: status for status, wire in _WIRE_STATUS.items()}
WIRE_REASONS: dict[Reason, pb.Result.Reason] = {
    "no-number": pb.Result.NO_NUMBER,
    "too-short": pb.Result.TOO_SHORT,
    "too-long": pb.Result.TOO_LONG,
    "not-allowed": pb.Result.NOT_ALLOWED,
    "unreadable": pb.Result.UNREADABLE,
    "unsure": pb.Result.UNSURE,
    "cut-off": pb.Result.REASON_CUT_OFF,
}
_REASON_OF_WIRE = {wire: reason for reason, wire in WIRE_REASONS.items()}
WIRE_WARNINGS: dict[AudioWarning, int] = {
    "quiet": pb.Result.QUIET,
    "clipped": pb.Result.CLIPPED,
    "noisy": pb.Result.NOISY,
    "cut-off": pb.Result.CUT_OFF,
}
_NUMERAL_OF_WORD = {word: str(value) for value, word in enumerate(DIGIT_WORDS)}
_WORD_OF_NUMERAL = {numeral: word for word, numeral in _NUMERAL_OF_WORD.items()}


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
    heard: str = ""  # the best reading, whatever the grammar and the threshold
    reason: Reason = ""  # why it is no match
    warnings: tuple[AudioWarning, ...] = ()  # faults of the sound that the speaker could mend
    spoken_at: float | None = None  # of a live source: the Unix time at which the speech ended
    command: str = ""  # which one was said, if the status is "command"
    second_pass_dropped: bool = False  # True if the server was too busy for the second pass.


def to_response(event: Partial | Result, packed_words: bool = False) -> pb.RecognizeResponse:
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
    result.command = event.command
    result.second_pass_dropped = event.second_pass_dropped
    if event.heard:
        result.heard = "" if event.heard == event.digits else event.heard
    if event.reason:
        result.reason = WIRE_REASONS[event.reason]
    result.warnings = sum(map(WIRE_WARNINGS.__getitem__, event.warnings))
    packed = packed_words and _pack_words(event.words, result)
    for word in () if packed else event.words:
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
        words=_words_from_wire(result),
        alternatives=tuple(Alternative(a.digits, a.confidence) for a in result.alternatives),
        start=result.start_frame / FRAME_RATE,
        end=result.end_frame / FRAME_RATE,
        payload_bits=result.payload_bits,
        heard=(result.heard or result.digits) if result.HasField("heard") else "",
        reason=_REASON_OF_WIRE.get(result.reason, ""),
        warnings=tuple(name for name, bit in WIRE_WARNINGS.items() if result.warnings & bit),
        command=result.command,
        second_pass_dropped=result.second_pass_dropped,
    )


def _pack_words(words: tuple[Word, ...], result: pb.Result) -> bool:
    """Writes the words in packed form. If that cannot hold them, it only returns False."""
    times = [round(time * FRAME_RATE) for word in words for time in (word.start, word.end)]
    steps = [after - before for before, after in pairwise([result.start_frame, *times])]
    fits = steps and min(steps) >= 0 and max(steps) < 1 << 32
    if not (fits and all(word.word.isalpha() for word in words)):
        return False
    result.packed_words.words = " ".join(_NUMERAL_OF_WORD.get(w.word, w.word) for w in words)
    result.packed_words.steps.extend(steps)
    result.packed_words.confidences.extend(word.confidence for word in words)
    return True


def _words_from_wire(result: pb.Result) -> tuple[Word, ...]:
    if not result.HasField("packed_words"):
        return tuple(
            Word(w.word, w.start_frame / FRAME_RATE, w.end_frame / FRAME_RATE, w.confidence)
            for w in result.words
        )
    packed = result.packed_words
    names = [_WORD_OF_NUMERAL.get(name, name) for name in packed.words.split()]
    times = [frame / FRAME_RATE for frame in accumulate(packed.steps, initial=result.start_frame)]
    return tuple(map(Word, names, times[1::2], times[2::2], packed.confidences))
