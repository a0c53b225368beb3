"""Test sets through the sessions that serve, less the network."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from digitwire_server.model import Model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_server.recognition.confidence import Evidence
from digitwire_server.recognition.session import Options, Session, advance
from digitwire_shared.results import Result
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.vocabulary import POINT, spell
from digitwire_training.evaluation.scoring import Errors, Outcomes, count_errors, count_outcomes
from digitwire_training.evaluation.sets import Recording, TestSet

NO_REJECTION = Options(min_confidence=0)
_BATCH = 16


@dataclass(frozen=True)
class Decoded:
    model: Model
    test_set: TestSet
    results: list[Result]
    evidence: list[Evidence | None]
    cpu_seconds: float  # from payloads to results

    def errors(self) -> Errors:
        recordings = self.test_set.recordings
        if self.model.reads_numbers:
            recordings = [replace(r, digits=right_answer(self.model, r)) for r in recordings]
        return count_errors(recordings, self.results)

    def outcomes(self, threshold: float | None = None) -> Outcomes:
        """At the model's own threshold unless another is given."""
        answers = [right_answer(self.model, recording) for recording in self.test_set.recordings]
        own = self.model.calibration.min_confidence
        return count_outcomes(answers, self.results, own if threshold is None else threshold)


def right_answer(model: Model, recording: Recording) -> str:
    """Empty if the model should refuse."""
    if recording.digits is not None:
        return recording.digits
    if model.reads_numbers:
        return usual_reading(recording.words)
    return spell(recording.words) if set(recording.words) <= set(model.words) else ""


def grammar_for(model: Model, recording: Recording, known_length: bool = False) -> str:
    answer = right_answer(model, recording)
    if POINT in answer and model.reads_numbers:
        return "number"
    length = len(answer) if model.reads_numbers else len(recording.symbols)
    return f"digits?length={length}" if known_length and length else ""


def decode(
    model: Model,
    test_set: TestSet,
    step: int = 2,
    options: Options = NO_REJECTION,
    known_length: bool = False,
) -> Decoded:
    """Unless the options have a grammar, a recording with a point gets `number`, and with
    `known_length`, the others get their length."""
    messages = test_set.encoded(model.codec, step)
    each = [options] * len(messages)
    if options.grammar is None:
        grammars = [grammar_for(model, r, known_length) for r in test_set.recordings]
        each = [replace(options, grammar=parse_grammar(text, model.words)) for text in grammars]
    results: list[Result] = []
    evidence: list[Evidence | None] = []
    started = time.process_time()
    for first in range(0, len(messages), _BATCH):
        sessions = [Session(model, one) for one in each[first : first + _BATCH]]
        results += run_sessions(sessions, messages[first : first + _BATCH])
        evidence += [session.evidence for session in sessions]
    return Decoded(model, test_set, results, evidence, time.process_time() - started)


def run_sessions(sessions: Sequence[Session], messages: Sequence[pb.Frames]) -> list[Result]:
    """One whole utterance for each session."""
    for session, message in zip(sessions, messages, strict=True):
        session.feed(message)
        session.finish()
    finals: dict[int, Result] = {}
    while any(session.has_work for session in sessions):
        for index, events in enumerate(advance(sessions)):
            if events and isinstance(events[-1], Result):
                finals[index] = events[-1]
    return [finals[index] for index in range(len(sessions))]
