"""Test sets through the sessions that serve, less the network."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from digitwire_server.model import Model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.recognition.confidence import Evidence
from digitwire_server.recognition.session import Options, Session, advance
from digitwire_shared.results import Result
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_training.evaluation.scoring import Errors, count_errors
from digitwire_training.evaluation.sets import TestSet

NO_REJECTION = Options(min_confidence=0)
_BATCH = 16


@dataclass(frozen=True)
class Decoded:
    test_set: TestSet
    results: list[Result]
    evidence: list[Evidence | None]
    cpu_seconds: float  # from payloads to results

    def errors(self) -> Errors:
        return count_errors(self.test_set.recordings, self.results)


def decode(
    model: Model,
    test_set: TestSet,
    step: int = 2,
    options: Options = NO_REJECTION,
    known_length: bool = False,
) -> Decoded:
    """With `known_length`, each recording's grammar gives the length of its transcript."""
    messages = test_set.encoded(model.codec, step)
    each = [options] * len(messages)
    if known_length:
        grammars = [f"digits?length={len(r.words)}" for r in test_set.recordings]
        each = [replace(options, grammar=parse_grammar(text, model.words)) for text in grammars]
    results: list[Result] = []
    evidence: list[Evidence | None] = []
    started = time.process_time()
    for first in range(0, len(messages), _BATCH):
        sessions = [Session(model, one) for one in each[first : first + _BATCH]]
        results += run_sessions(sessions, messages[first : first + _BATCH])
        evidence += [session.evidence for session in sessions]
    return Decoded(test_set, results, evidence, time.process_time() - started)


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
