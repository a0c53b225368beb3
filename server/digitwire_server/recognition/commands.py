"""Which of the application's commands an utterance is, or ends on. The listener scores their
spellings, so they need no training."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from digitwire_server.listener.transcriber import Transcriber, Transcript
from digitwire_server.network.lexicon import has_parts
from digitwire_server.reading import command_in, parse_commands
from digitwire_server.recognition.confidence import Features

_BEAM = 14.0  # in log probability. A rare word starts far behind a common one that sounds like it.
_CLEAR_LEAD = 6.0  # The search may have dropped any transcript that lies further behind.
_REPLACED_WORDS = 3  # at most, at the end of the best transcript, that a command may stand for


class SaidCommand(NamedTuple):
    name: str  # as the application gave it
    features: Features


def likeliest_command(transcriber: Transcriber, commands: Sequence[str]) -> SaidCommand | None:
    best = transcriber.transcripts()[0].words
    lengths = {0, *range(max(0, len(best) - _REPLACED_WORDS), len(best) + 1)}
    spellings = parse_commands(commands)
    transcriber.score_if_close((best[:n] + words for n in lengths for words in spellings), _BEAM)
    groups: dict[str, list[Transcript]] = {}  # by command; the empty text for none
    for transcript in transcriber.transcripts():
        groups.setdefault(command_in(transcript.words, commands), []).append(transcript)
    scores = {
        name: float(np.logaddexp.reduce([t.score for t in ts])) for name, ts in groups.items()
    }
    if not (ranked := sorted(filter(None, scores), key=lambda name: -scores[name])):
        return None
    name, said = ranked[0], groups[ranked[0]][0]

    def lead_over(rivals: Sequence[float]) -> float:
        return max(-_BEAM, min([_CLEAR_LEAD, *(scores[name] - rival for rival in rivals)]))

    others = groups.get("", [])
    lead, size = lead_over([t.score for t in others]), len(name.split())
    features = {
        "bias": 1.0,
        "lead": lead,
        "behind": min(lead, 0.0),
        "over_commands": min(2.0, lead_over([scores[other] for other in ranked[1:]])),
        "over_numbers": lead_over([t.score for t in others if t.words and has_parts(t.words[-1])]),
        "misfit": max(0.0, -sum(transcriber.word_scores(said.tokens)[-size - 1 :])) ** 0.5,
        "words_before": math.log1p(max(0, len(said.words) - size)),
        "after_number": float(any(map(has_parts, said.words[-size - 1 : -size]))),
    }
    return SaidCommand(name, features)
