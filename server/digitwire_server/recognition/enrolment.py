"""From a speaker's utterances to a profile. For a network, the search first finds the words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.block_speakers import Lesson, learn_shifts
from digitwire_server.acoustic.blocks import FRAMES_PER_ROW, PHASES, BlockModel
from digitwire_server.acoustic.decoy_talk import decoy_talk
from digitwire_server.acoustic.features import FeatureStream
from digitwire_server.frames import Frames, joined
from digitwire_server.model import Model
from digitwire_server.model.profiles import write_profile
from digitwire_server.network.automata import INITIAL, MAX_LENGTH
from digitwire_server.network.grammar import Grammar, parse_grammar
from digitwire_server.network.methods import ConnectThenAdapt
from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_server.recognition.enrolment_requests import MAX_KEPT_FRAMES, request_to_keep
from digitwire_server.recognition.nbest import nbest_of
from digitwire_server.recognition.options import Options
from digitwire_server.recognition.utterance import Utterance
from digitwire_server.recognition.verdict import first_pass_result
from digitwire_server.search.search import Search, SearchSettings
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import DEFAULT_STEP, FRAME_RATE
from digitwire_shared.results import Result, Word
from digitwire_shared.vocabulary import MINUS, NUMERALS, POINT, WRITTEN_NUMBER

_SYMBOL_OF_WORD = NUMERALS | {"point": POINT, "minus": MINUS, "negative": MINUS}
_MAX_TRANSCRIPT = 1000  # characters
_FORCING_BEAM = 45.0  # wide, since the words that the model mishears teach it most
_ENDPOINT_FRAMES, _LONGEST_FRAMES = 60, 6000
_TOLERANCE = 8  # frames by which a word may reach past its times
# Children and strong accents stay under 1.5. Other numbers and talk are mostly over 2.5.
_WORST_MISFIT = 2.0
_MOST_NAMED = 10
_KEPT_MARGIN = 30  # full-rate frames that a profile keeps on either side of a number


class Finding(NamedTuple):
    """What was found in one utterance. The protocol's EnrollResponse.Finding has the fields."""

    digits: int = 0
    contradicted: bool = False
    heard: str = ""


class Enrolment(NamedTuple):
    profile: bytes  # a file
    findings: Sequence[Finding] = ()


def enroll(
    model: Model, utterances: Sequence[Sequence[Frames]], transcripts: Sequence[str] = ()
) -> Enrolment:
    """A transcript is numerals or words, or empty where there is none."""
    if not model.accepts_profiles:
        raise InputError(f"the model {model.name!r} cannot adapt to a speaker")
    if not isinstance(model.acoustic, BlockModel):
        whole = [_whole_utterance(parts) for parts in utterances if parts]
        if not any(len(frames.times) for frames in whole):
            raise InputError("enrolment needs some speech")
        thinned = (_at_usual_rate(frames) for frames in whole if len(frames.times))
        starts = ((frames.select(slice(MAX_KEPT_FRAMES)), "") for frames in thinned)
        kept = request_to_keep(starts, model.codec)
        return Enrolment(write_profile(model, model.acoustic.enroll(whole), kept))
    numbers = [_number_in(text, index) for index, text in enumerate(transcripts, 1)]
    numbers = numbers or [""] * len(utterances)
    lessons, findings, spoken = [], [], []
    for parts, number in zip(utterances, numbers, strict=True):
        if number is None or not any(len(part.times) for part in parts):
            findings.append(Finding(contradicted=bool(number)))
            continue
        frames = _at_usual_rate(_whole_utterance(parts))
        strings, finding = _study(model, frames, number)
        findings.append(finding)
        if strings:
            inputs = FeatureStream(model.acoustic.recipe).push(frames, last=True)[1]
            allowed = _allowed(model, strings, PHASES * len(inputs))
            lessons.append(Lesson(inputs, allowed))
            spoken += [(_around(frames, words), number) for words in strings]
    _check_transcripts(numbers, findings)
    if not lessons:
        raise InputError("enrolment needs some speech: no recording holds a clear number")
    shifts = learn_shifts(model.acoustic.arrays, lessons, decoy_talk(model.acoustic.recipe))
    return Enrolment(write_profile(model, shifts, request_to_keep(spoken, model.codec)), findings)


def _around(frames: Frames, words: Sequence[Word]) -> Frames:
    """The frames of these words, with a margin on either side."""
    bounds = words[0].start * FRAME_RATE - _KEPT_MARGIN, words[-1].end * FRAME_RATE + _KEPT_MARGIN
    return frames.select(slice(*frames.times.searchsorted(bounds)))


def _whole_utterance(parts: Sequence[Frames]) -> Frames:
    frames = joined(parts)
    if (np.diff(frames.times) <= 0).any():
        raise InputError("the frames of an enrolment utterance are out of order")
    return frames


def _check_transcripts(numbers: Sequence[str | None], findings: Sequence[Finding]) -> None:
    """Refuses an enrolment whose transcripts are mostly wrong, since those that pass are then
    likely to be wrong too."""
    wrong = [index for index, finding in enumerate(findings) if finding.contradicted]
    given = sum(map(bool, numbers))
    if 2 * len(wrong) <= given:
        return
    left = given - len(wrong)
    named = [
        f"recording {index + 1} says {findings[index].heard[:MAX_LENGTH] or 'no clear number'}, "
        f"not {numbers[index]}"
        for index in wrong[:_MOST_NAMED]
    ]
    more = [f"and {len(wrong) - len(named)} more"] * (len(wrong) > len(named))
    raise InputError(
        (f"only {left} of {given} recordings hold their" if left else "no recording holds its")
        + f" transcript's number: {'; '.join(named + more)}"
    )


def _number_in(transcript: str, index: int) -> str | None:
    """The transcript's number. Empty if there is no transcript, and None if it is no number."""
    text = transcript.strip()
    if len(text) <= _MAX_TRANSCRIPT:
        is_written = not text or WRITTEN_NUMBER.fullmatch(text.removeprefix(MINUS))
        number = text if is_written else usual_reading(text.lower().split()) or None
        if len(number or "") <= MAX_LENGTH:
            return number
    raise InputError(
        f"transcript {index} is too long: the limits are {MAX_LENGTH} digits "
        f"and {_MAX_TRANSCRIPT:,} characters"
    )


def _at_usual_rate(frames: Frames) -> Frames:
    """Counts the times from 0, and thins the frames to the default D, which most calls use."""
    frames = frames._replace(times=frames.times - frames.times[0])
    frames = frames.select((frames.steps >= DEFAULT_STEP) | (frames.times % DEFAULT_STEP == 0))
    return frames._replace(steps=np.maximum(frames.steps, DEFAULT_STEP))


def _study(model: Model, frames: Frames, number: str) -> tuple[list[Sequence[Word]], Finding]:
    """The words of the given number, or else of each number that the model is sure of."""
    times, scores = frames.times, model.acoustic.score_utterance(frames)
    sure = [result for result in _results(model, times, scores) if result.words]
    heard = "".join(result.digits for result in sure)
    if not number:
        return [result.words for result in sure], Finding(_count_digits(heard), heard=heard)
    words = _forced(model, times, scores, number) or _forced(
        model, times, _digit_by_digit(model, scores, number), number
    )
    if words and _misfit(model, times, scores, words) <= _WORST_MISFIT:
        return [words], Finding(_count_digits(number), heard=heard)
    return [], Finding(contradicted=True, heard=heard)


def _count_digits(text: str) -> int:
    return sum(map(str.isdigit, text))


def _results(model: Model, times: NDArray, scores: NDArray) -> Iterator[Result]:
    anything = parse_grammar("", model.words)
    search = _search(
        model, anything, endpoint_frames=_ENDPOINT_FRAMES, max_speech_frames=_LONGEST_FRAMES
    )
    while len(times):
        taken = search.advance(times, scores) or len(times)
        yield first_pass_result(Utterance(nbest_of(search, model.words)), model, Options())
        search.reset()
        times, scores = times[taken:], scores[taken:]


def _misfit(model: Model, times: NDArray, scores: NDArray, words: Sequence[Word]) -> float:
    """How far the words' own scores lie under the best, in the mean frame of the mean word."""
    misfits = []
    for word in words:
        first, after = times.searchsorted([round(t * FRAME_RATE) for t in (word.start, word.end)])
        rows = scores[first : max(after, first + 1)]
        gaps = rows.max(axis=1) - rows[:, _outputs_of(model, word.word)].max(axis=1)
        misfits.append(gaps.sum() / max(1, len(gaps)))
    return float(np.mean(misfits))


def _forced(model: Model, times: NDArray, scores: NDArray, number: str) -> Sequence[Word]:
    search = _search(model, _only(model, number), beam=_FORCING_BEAM, rival_beam=1, max_rivals=1)
    search.advance(times, scores)
    options = Options(min_confidence=0)
    return first_pass_result(Utterance(nbest_of(search, model.words)), model, options).words


def _only(model: Model, number: str) -> Grammar:
    """The grammar of this number alone, which unlike a list's may have a sign."""
    reader = parse_grammar("", model.words).reader
    successors = np.zeros((INITIAL + len(number) + 1, len(reader.symbols)), np.int32)
    for state, symbol in enumerate(number, INITIAL):
        successors[state, [symbol == other for other in reader.symbols]] = state + 1
    return Grammar(reader, successors, np.arange(len(successors)) == INITIAL + len(number))


def _digit_by_digit(model: Model, scores: NDArray, number: str) -> NDArray:
    """Scores in which only silence and the number's own symbols fit, so that no other word can
    crowd the right ones out of the beam."""
    bias = np.full(scores.shape[1], -_FORCING_BEAM, np.float32)
    bias[model.topology.outputs[-1]] = 0
    for word in (word for word, symbol in _SYMBOL_OF_WORD.items() if symbol in number):
        bias[_outputs_of(model, word)] = 0
    return scores + bias


def _search(model: Model, grammar: Grammar, **changes: float) -> Search:
    settings = SearchSettings.tuned(model.tuning, **changes)
    return Search(model.topology, model.network(ConnectThenAdapt), grammar, settings)


def _outputs_of(model: Model, word: str) -> NDArray:
    topology = model.topology
    is_its = np.repeat([name == word for name in model.words], topology.word_lengths)
    return topology.outputs[: topology.first_silence][is_its]


def _allowed(model: Model, strings: Sequence[Sequence[Word]], rows: int) -> NDArray[np.bool_]:
    """[rows, outputs]: which outputs may be right. Within a word, only its own. Just beside a
    string, any but those of number words. Further away, any."""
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
