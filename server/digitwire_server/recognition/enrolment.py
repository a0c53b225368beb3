"""From a speaker's utterances to a profile. For a network, the search first finds the words."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.block_speakers import Lesson, learn_shifts
from digitwire_server.acoustic.blocks import FRAMES_PER_ROW, PHASES, BlockModel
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
from digitwire_shared.vocabulary import NUMERALS, WRITTEN_NUMBER

_MAX_TRANSCRIPT = 1000  # characters
_FORCING_BEAM = 45.0  # wide, since the words that the model mishears teach it most
_ENDPOINT_FRAMES, _LONGEST_FRAMES = 60, 6000
_TOLERANCE = 8  # frames by which a word may reach past its times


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
        is_written = not text or WRITTEN_NUMBER.fullmatch(text)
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
    times, scores = frames.times, model.acoustic.score_utterance(frames)
    if number:
        yield _forced(model, times, scores, number) or _forced(
            model, times, _digit_by_digit(model, scores, number), number
        )
        return
    search = _search(model, "", endpoint_frames=_ENDPOINT_FRAMES, max_speech_frames=_LONGEST_FRAMES)
    while len(times):
        taken = search.advance(times, scores) or len(times)
        yield verdict(search, model, Options(), (0, 0, 0))[0].words
        search.reset()
        times, scores = times[taken:], scores[taken:]


def _forced(model: Model, times: NDArray, scores: NDArray, number: str) -> Sequence[Word]:
    search = _search(model, f"list:{number}", beam=_FORCING_BEAM, rival_beam=1, max_rivals=1)
    search.advance(times, scores)
    return verdict(search, model, Options(min_confidence=0), (0, 0, 0))[0].words


def _digit_by_digit(model: Model, scores: NDArray, number: str) -> NDArray:
    """Rule out all but the number's digits and silence, or other words crowd out the right ones."""
    bias = np.full(scores.shape[1], -_FORCING_BEAM, np.float32)
    bias[model.topology.outputs[-1]] = 0
    for word in (word for word, numeral in NUMERALS.items() if numeral in number):
        bias[_outputs_of(model, word)] = 0
    return scores + bias


def _search(model: Model, grammar: str, **changes: float) -> Search:
    rules = parse_grammar(grammar, model.words)
    settings = SearchSettings.tuned(model.tuning, **changes)
    return Search(model.topology, model.network(ConnectThenAdapt), rules, settings)


def _outputs_of(model: Model, word: str) -> NDArray:
    topology = model.topology
    is_its = np.repeat([name == word for name in model.words], topology.word_lengths)
    return topology.outputs[: topology.first_silence][is_its]


def _allowed(model: Model, strings: Sequence[Sequence[Word]], rows: int) -> NDArray[np.bool_]:
    """[rows, outputs]. Away from the strings anything is, and beside their words no other."""
    topology = model.topology
    allowed = np.ones((rows, len(model.acoustic.arrays["last_bias"])), bool)
    of_numbers = np.arange(allowed.shape[1]) < int(model.acoustic.arrays["first_pooled"])
    of_numbers[topology.outputs[topology.first_silence :]] = False

    def span(start: float, end: float, margin: int) -> slice:
        first, after = round(start * FRAME_RATE) - margin, round(end * FRAME_RATE) + margin + 1
        return slice(max(0, first) // FRAMES_PER_ROW, after // FRAMES_PER_ROW)

    for words in strings:
        allowed[span(words[0].start, words[-1].end, 3 * _TOLERANCE)] = ~of_numbers
    for word in (word for words in strings for word in words):
        allowed[span(word.start, word.end, 0)] = False
    for word in (word for words in strings for word in words):
        allowed[span(word.start, word.end, _TOLERANCE), _outputs_of(model, word.word)] = True
    return allowed
