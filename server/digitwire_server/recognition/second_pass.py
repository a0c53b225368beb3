"""The listener's opinion of an utterance: its transcripts, read under the grammar."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from digitwire_server.frames import Frames
from digitwire_server.listener.inputs import MAX_FRAMES
from digitwire_server.listener.listener import Listener
from digitwire_server.listener.spelling import CUT_WORD
from digitwire_server.listener.transcriber import Transcriber, Transcript, Words
from digitwire_server.network.grammar import Grammar
from digitwire_server.network.lexicon import LEXICON, TALK, written_words
from digitwire_server.reading import command_in, next_words, read_transcript
from digitwire_server.recognition.commands import SaidCommand, likeliest_command
from digitwire_server.recognition.confidence import Features, ramp
from digitwire_server.recognition.nbest import Key, NBest, key_of, shifted
from digitwire_server.recognition.utterance import Utterance
from digitwire_server.search.search import Hypothesis, TimedWord

# In full-rate frames around the speech. The wide margin serves where the first pass missed a word.
_MARGIN, WIDE_MARGIN = 35, 150
_PAUSE = 12, 40  # frames between words: none, and a clear one
_MISSED_WORD = 20  # frames
_DRAFTS = 5  # of the first pass's strings, that the listener scores
_MOST_TRANSCRIPTS = 16


class Opinion(NamedTuple):
    nbest: NBest  # Its scores are log probabilities that sum to 1.
    features: dict[Key, Features]  # of each string
    cut_share: float  # the probability that the audio starts or ends inside a word of the number
    has_other_words: bool  # that the first pass does not know
    command: SaidCommand | None
    by_marks: Mapping[Key, float]  # as the scores of `nbest`, by the marks alone
    first_leads: Mapping[Key, float] = {}  # what the first pass makes of the strings of both


def can_listen(utterance: Utterance) -> bool:
    start, end = utterance.speech
    frames = utterance.frames and utterance.frames.between(start, end)
    return bool(frames and len(frames.times)) and end - start <= MAX_FRAMES - 2 * WIDE_MARGIN


def listen(listener: Listener, utterance: Utterance, commands: Sequence[str]) -> Opinion:
    """The utterance must be one that it `can_listen` to."""
    assert utterance.frames
    first, (start, end) = utterance.nbest, _with_missed_speech(utterance.frames, *utterance.speech)
    if utterance.evidence and utterance.evidence.string.get("opens_on_stump"):
        start = int(utterance.frames.times[0])  # The end of a lost word may lie beyond the margin.
    drafts = [] if first.grammar.has_letters else [h for h in first.hypotheses if h.words][:_DRAFTS]
    for margin in _MARGIN, WIDE_MARGIN:
        frames = utterance.frames.between(start - margin, end + margin)
        transcriber = listener.transcriber(frames)
        plain = [_words_of(draft, first) for draft in drafts if not _has_talk(draft, first)]
        transcriber.score([*plain, *transcriber.marked_texts()])
        transcriber.search()
        best = transcriber.transcripts()[0]
        if not _is_cut_by_margin(best.words, frames, utterance.frames):
            break
    if first.grammar.has_letters:
        _spell(transcriber, best, first.grammar)
    else:
        transcriber.score(_in_context(drafts, first, transcriber, best))
    command = likeliest_command(transcriber, commands) if commands else None
    transcripts = [
        t for t in transcriber.transcripts() if not (commands and command_in(t.words, commands))
    ]
    return _opinion(transcriber, transcripts or [best], first.grammar, command)


def _with_missed_speech(frames: Frames, start: int, end: int) -> tuple[int, int]:
    """The span, widened on each side that holds a word's length of sound as loud as the speech.
    After a loud knock, the first pass takes a quiet speaker for the background."""
    speech = frames.between(start, end)
    loud = frames.times[frames.vectors[:, -1] >= np.median(speech.vectors[:, -1])]
    before, after = loud[loud < start - _MARGIN], loud[loud >= end + _MARGIN]
    enough = _MISSED_WORD / speech.steps[0]
    start = int(before[0]) if len(before) > enough else start
    return start, int(after[-1]) if len(after) > enough else end


def _is_cut_by_margin(words: Words, heard: Frames, kept: Frames) -> bool:
    return (words[:1] == (CUT_WORD,) and heard.times[0] > kept.times[0]) or (
        words[-1:] == (CUT_WORD,) and heard.times[-1] < kept.times[-1]
    )


def _has_talk(string: Hypothesis, nbest: NBest) -> bool:
    return any(nbest.vocabulary[word] == TALK for word, *_ in string.others)


def _words_of(string: Hypothesis, nbest: NBest, within_number: bool = False) -> Words:
    first, last = string.words[0][1], string.words[-1][2]
    others = [other for other in string.others if not within_number or first <= other[1] < last]
    said = (nbest.vocabulary[w[0]] for w in sorted(string.words + others, key=lambda w: w[1]))
    return written_words([word for word in said if word != TALK])


def _in_context(
    drafts: Sequence[Hypothesis], first: NBest, transcriber: Transcriber, best: Transcript
) -> Iterator[Words]:
    """Each of the first pass's numbers, with the other words that the listener heard around it."""
    reading, _ = _readings(transcriber, best, first.grammar)[0]
    own = {start for _, start, _, _ in reading.words}
    times = transcriber.word_times(best.tokens)
    timed = zip(best.words, times, strict=True)
    others = [(word, (start + end) / 2) for word, (start, end) in timed if start not in own]
    for draft in drafts:
        before = [word for word, middle in others if middle < draft.words[0][1]]
        after = [word for word, middle in others if middle > draft.words[-1][2]]
        yield *before, *_words_of(draft, first, within_number=True), *after


def _spell(transcriber: Transcriber, best: Transcript, grammar: Grammar) -> None:
    """A letter is seldom the likeliest word for its sound, so the grammar guides a search."""

    def guide(words: Words) -> tuple[Collection[str] | None, bool]:
        allowed = next_words([word for word in words if word != CUT_WORD], grammar)
        return None if allowed.takes_any_word else allowed.words, allowed.may_end

    spoken = read_transcript(best.words, grammar)[0].spoken
    lead_in = best.words[: spoken[0]] if spoken else ()
    transcriber.search_within(guide, [(), lead_in[:-1], lead_in])


def _readings(
    transcriber: Transcriber, transcript: Transcript, grammar: Grammar
) -> list[tuple[Hypothesis, Features]]:
    """Their words are indices into the transcript's."""
    *scores, end_score = transcriber.word_scores(transcript.tokens)
    times = transcriber.word_times(transcript.tokens)
    timed: list[TimedWord] = [
        (index, *times[index], min(0.0, scores[index]))
        for index, word in enumerate(transcript.words)
        if word != CUT_WORD
    ]
    gaps = (transcriber.pause_between(word[2], after[1]) for word, after in pairwise(timed))
    pauses = [0.0, *(ramp(gap, *_PAUSE) for gap in gaps)]
    found = []
    for reading in read_transcript([transcript.words[w[0]] for w in timed], grammar, pauses):
        words = [timed[index] for index in reading.spoken]
        others = [word for word in timed if word not in words]
        score = transcript.score - reading.cost
        string = Hypothesis(score, reading.accepted, words, reading.text, others, reading.is_broken)
        found.append((string, _features(string, end_score)))
    return found


def _features(string: Hypothesis, end_score: float) -> Features:
    if not string.words:
        return {}
    misfits = [(-score) ** 0.5 for *_, score in string.words]
    first, last = string.words[0][1], string.words[-1][2]
    beside = [w for w in string.others if w[2] > first - _PAUSE[1] and w[1] < last + _PAUSE[1]]
    return {
        "worst_misfit": max(misfits),
        "mean_misfit": sum(misfits) / len(misfits),
        "end_misfit": min(3.0, max(0.0, -end_score) ** 0.5),
        "word_count": math.log(len(misfits)),
        "lone_word": float(len(misfits) == 1),
        "other_words": math.log1p(len(string.others)),
        "lone_in_talk": math.log1p(len(string.others)) * (len(misfits) == 1),
        # A word that the listener is unsure of, next to the number, may be one of its digits.
        "unsure_beside": min(3.0, max([0.0, *(-score for *_, score in beside)]) ** 0.5),
    }


def _is_cut(words: Words, string: Hypothesis) -> bool:
    """A cut in the talk around a number, further off than a word such as "and", leaves it whole."""
    cuts = [index for index, word in enumerate(words) if word == CUT_WORD]
    if not string.words:
        return bool(cuts)
    return any(string.words[0][0] - 2 <= index <= string.words[-1][0] + 2 for index in cuts)


def _opinion(
    transcriber: Transcriber,
    transcripts: Sequence[Transcript],
    grammar: Grammar,
    command: SaidCommand | None,
) -> Opinion:
    """A string's probability is the sum of those of the transcripts that it is a reading of."""
    vocabulary: list[str] = []
    strings: dict[Key, Hypothesis] = {}
    features: dict[Key, Features] = {}
    transcripts = transcripts[: None if grammar.has_letters else _MOST_TRANSCRIPTS]
    of_cuts: list[float] = []
    by_marks: dict[Key, float] = {}
    for transcript in transcripts:
        for string, own in _readings(transcriber, transcript, grammar):
            of_cuts += [string.score] * _is_cut(transcript.words, string)
            marked = transcript.by_marks + string.score - transcript.score
            key = key_of(string)
            by_marks[key] = float(np.logaddexp(by_marks.get(key, -np.inf), marked))
            if known := strings.get(key):
                strings[key] = known._replace(score=float(np.logaddexp(known.score, string.score)))
            else:
                strings[key], features[key] = shifted(string, len(vocabulary)), own
        vocabulary += transcript.words
    total = float(np.logaddexp.reduce([string.score for string in strings.values()]))
    marks_total = float(np.logaddexp.reduce([*by_marks.values()]))
    ranked = sorted(strings.values(), key=lambda string: -string.score)
    return Opinion(
        NBest(grammar, vocabulary, [s._replace(score=s.score - total) for s in ranked]),
        features,
        min(1.0, sum(math.exp(score - total) for score in of_cuts)),
        any(word not in LEXICON and word != CUT_WORD for word in transcripts[0].words),
        command,
        {key: score - marks_total for key, score in by_marks.items()},
    )
