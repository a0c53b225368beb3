"""From a speaker's utterances to a profile. For a network, the search first finds the words."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from digitwire_server.acoustic.block_speakers import Lesson, learn_shifts
from digitwire_server.acoustic.blocks import PHASES, STRIDE, BlockModel
from digitwire_server.acoustic.features import FeatureStream
from digitwire_server.frames import Frames
from digitwire_server.model import Model, whole_utterance
from digitwire_server.network.grammar import MAX_LENGTH, parse_grammar
from digitwire_server.network.methods import ConnectThenAdapt
from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_server.recognition.options import Options
from digitwire_server.recognition.verdict import verdict
from digitwire_server.search.search import Search, SearchSettings
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import DEFAULT_STEP, FRAME_RATE
from digitwire_shared.results import Word

_NUMERALS = re.compile(r"[0-9]*\.?[0-9]+")
_MAX_TRANSCRIPT = 1000  # characters
_FORCING_BEAM = 45.0  # wide, since the words that the model mishears teach it most
_ENDPOINT_FRAMES = 60
_TOLERANCE = 8  # frames by which a word may reach past its times
_FRAMES_PER_ROW = STRIDE // PHASES


class NothingToLearnError(InputError):
    pass


def enroll(
    model: Model, utterances: Sequence[Sequence[Frames]], transcripts: Sequence[str] = ()
) -> bytes:
    """A profile file. A transcript is numerals or words, or empty where there is none."""
    if not isinstance(model.acoustic, BlockModel):
        return model.enroll(utterances)
    numbers = [_number_in(text, index) for index, text in enumerate(transcripts, 1)]
    lessons = []
    for parts, number in zip(utterances, numbers or [""] * len(utterances), strict=True):
        if number is not None and any(len(part.times) for part in parts):
            frames = _at_usual_rate(whole_utterance(parts))
            if strings := [words for words in _strings(model, frames, number) if words]:
                inputs = FeatureStream(model.acoustic.recipe).push(frames, last=True)[1]
                lessons.append(Lesson(inputs, _allowed(model, strings, PHASES * len(inputs))))
    if not lessons:
        raise NothingToLearnError(
            "enrolment needs some speech: no recording holds "
            + ("its transcript's number" if all(transcripts or [""]) else "a clear number")
        )
    return model.profile_of(learn_shifts(model.acoustic.arrays, lessons))


def _number_in(transcript: str, index: int) -> str | None:
    """Empty if it is unknown, and None if the utterance is no number."""
    text = transcript.strip()
    if len(text) <= _MAX_TRANSCRIPT:
        is_written = not text or _NUMERALS.fullmatch(text)
        number = text if is_written else usual_reading(text.lower().split()) or None
        if len(number or "") <= MAX_LENGTH:
            return number
    raise InputError(
        f"transcript {index} is too long: the limits are {MAX_LENGTH} digits "
        f"and {_MAX_TRANSCRIPT:,} characters"
    )


def _at_usual_rate(frames: Frames) -> Frames:
    """From time 0, and thinned to the D that the profile is most likely to serve."""
    frames = frames._replace(times=frames.times - frames.times[0])
    frames = frames.select((frames.steps >= DEFAULT_STEP) | (frames.times % DEFAULT_STEP == 0))
    return frames._replace(steps=np.maximum(frames.steps, DEFAULT_STEP))


def _strings(model: Model, frames: Frames, number: str) -> Iterator[Sequence[Word]]:
    """The words of the given number, or else of each number that the model is sure of."""
    settings = SearchSettings(model.tuning.beam, model.tuning.rival_beam)
    if number:
        settings, options = replace(settings, beam=_FORCING_BEAM), Options(min_confidence=0)
    else:
        settings = replace(settings, endpoint_frames=_ENDPOINT_FRAMES, max_speech_frames=6000)
        options = Options()
    grammar = parse_grammar(f"list:{number}" if number else "", model.words)
    search = Search(model.topology, model.network(ConnectThenAdapt), grammar, settings)
    times, scores = frames.times, model.acoustic.score_utterance(frames)
    while True:
        taken = search.advance(times, scores)
        yield verdict(search, model, options, (0, 0, 0))[0].words
        if taken is None or taken == len(times):
            return
        search.reset()
        times, scores = times[taken:], scores[taken:]


def _allowed(model: Model, strings: Sequence[Sequence[Word]], rows: int) -> np.ndarray:
    """[rows, outputs]. Away from the strings anything is, and beside their words no other."""
    topology = model.topology
    bounds = np.cumsum([0, *topology.lengths])
    allowed = np.ones((rows, len(model.acoustic.arrays["last_bias"])), bool)
    of_numbers = np.arange(allowed.shape[1]) < int(model.acoustic.arrays["first_pooled"])
    of_numbers[topology.outputs[topology.first_silence :]] = False

    def span(start: float, end: float, margin: int) -> slice:
        first, after = round(start * FRAME_RATE) - margin, round(end * FRAME_RATE) + margin + 1
        return slice(max(0, first) // _FRAMES_PER_ROW, after // _FRAMES_PER_ROW)

    for words in strings:
        allowed[span(words[0].start, words[-1].end, 3 * _TOLERANCE)] = ~of_numbers
    for word in (word for words in strings for word in words):
        allowed[span(word.start, word.end, 0)] = False
    for word in (word for words in strings for word in words):
        for index in (i for i, name in enumerate(model.words) if name == word.word):
            own = topology.outputs[bounds[index] : bounds[index + 1]]
            allowed[span(word.start, word.end, _TOLERANCE), own] = True
    return allowed
