"""Decodes test sets with the server's own sessions, and knows each recording's right answer."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from digitwire_server.model import Model
from digitwire_server.network.grammar import Grammar, parse_grammar
from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_server.reading import command_in, read_transcript
from digitwire_server.recognition.confidence import Evidence
from digitwire_server.recognition.session import Options, Session, advance
from digitwire_shared.results import Result
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.vocabulary import MINUS, POINT, spell
from digitwire_training.evaluation.scoring import (
    Errors,
    Outcomes,
    at_threshold,
    count_errors,
    count_outcomes,
)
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
    options: Options

    @cached_property
    def answers(self) -> list[str]:
        """The right number or command for each recording. It is empty where a refusal is right."""
        commands, grammar = self.options.commands, self.options.grammar
        return [
            command_in(recording.words, commands) or right_answer(self.model, recording, grammar)
            for recording in self.test_set.recordings
        ]

    def errors(self) -> Errors:
        """Of the digits and letters. A command has none."""
        recordings = self.test_set.recordings
        if self.model.reads_numbers:
            recordings = [
                replace(recording, digits="" if answer in self.options.commands else answer)
                for recording, answer in zip(recordings, self.answers, strict=True)
            ]
        return count_errors(recordings, self.results)

    def outcomes(self, threshold: float | None = None) -> Outcomes:
        """At the model's own threshold unless another is given."""
        own = self.model.calibration.min_confidence
        return count_outcomes(self.answers, self.results, own if threshold is None else threshold)

    def at_threshold(self, threshold: float) -> "Decoded":
        """What a higher `min_confidence` would have given, with no need to decode again."""
        return replace(self, results=[at_threshold(result, threshold) for result in self.results])


def right_answer(model: Model, recording: Recording, grammar: Grammar | None = None) -> str:
    """The row's `digits`, or else the reading of its words. Empty if the model should refuse."""
    if recording.digits:
        return recording.digits
    if not model.reads_numbers:
        is_known = recording.digits is None and set(recording.words) <= set(model.words)
        return spell(recording.words) if is_known else ""
    # An empty `digits` says that the row holds no number. It may still hold letters, or a yes.
    if recording.digits == "" and not (grammar and (grammar.takes_answers or grammar.has_letters)):
        return ""
    if grammar is None:
        return usual_reading(recording.words)
    readings = read_transcript(recording.words, grammar)
    otherwise = readings[0].text if recording.digits is None else ""
    return next((reading.text for reading in readings if reading.accepted), otherwise)


def grammar_for(model: Model, recording: Recording, known_length: bool = False) -> str:
    """The loosest grammar that allows the recording's answer, or that of its length."""
    answer = right_answer(model, recording)
    if answer.startswith(MINUS) and model.reads_numbers:
        return "number?signed=true"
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
    """Unless the options have a grammar, a recording with a point or a sign gets `number`, and
    with `known_length`, the others get their length."""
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
    return Decoded(model, test_set, results, evidence, time.process_time() - started, options)


def run_sessions(sessions: Sequence[Session], messages: Sequence[pb.Frames]) -> list[Result]:
    """Gives each session its message as one whole utterance."""
    for session, message in zip(sessions, messages, strict=True):
        session.feed(message)
        session.finish()
    finals: dict[int, Result] = {}
    while any(session.has_work for session in sessions):
        for index, events in enumerate(advance(sessions)):
            if events and isinstance(events[-1], Result):
                finals[index] = events[-1]
    return [finals[index] for index in range(len(sessions))]
