"""From a recording's word and phone times to the output that each frame should get."""

from bisect import bisect_left
from difflib import SequenceMatcher
from functools import cache

import numpy as np
from numpy.typing import NDArray

from digitwire_training.numbers import lexicon
from digitwire_training.numbers.speech.recordings import Recording

TimedPhone = tuple[str, int, int]  # with its [start, end) frames


def number_word(written: str) -> int:
    """Its index in NUMBER_WORDS, or -1."""
    word = lexicon.SPELLINGS.get(written, written)
    return lexicon.NUMBER_WORDS.index(word) if word in lexicon.NUMBER_WORDS else -1


def phones_of_words(recording: Recording) -> list[list[TimedPhone]]:
    timed, start = [], 0
    for phone, length in recording.phones or ():
        if phone in lexicon.PLAIN_OUTPUTS and length:
            timed.append((phone, start, start + length))
        start += length
    middles = [(first + after) / 2 for _, first, after in timed]
    return [
        timed[bisect_left(middles, first) : bisect_left(middles, after)]
        for first, after in recording.word_frames or ()
    ]


def frame_labels(recording: Recording, frames: int) -> NDArray[np.int16]:
    labels = [lexicon.SILENCE] * max(frames, sum(length for _, length in recording.phones or ()))
    for word, phones in zip(recording.words, phones_of_words(recording), strict=True):
        if phones:
            labels[phones[0][1] : phones[-1][2]] = word_labels(number_word(word), phones)
    return np.array(labels[:frames], np.int16)


def word_labels(word: int, phones: list[TimedPhone]) -> list[int]:
    """For each frame from the first phone's start to the last one's end."""
    start = phones[0][1]
    labels = [lexicon.SILENCE] * (phones[-1][2] - start)
    heard = _outputs(word, tuple(phone for phone, _, _ in phones))
    for outputs, (_, first, after) in zip(heard, phones, strict=True):
        labels[first - start : after - start] = _spread(outputs, after - first)
    return labels


@cache
def _spread(outputs: tuple[int, ...], frames: int) -> list[int]:
    return [outputs[int((frame + 0.5) * len(outputs) / frames)] for frame in range(frames)]


@cache
def _outputs(word: int, heard: tuple[str, ...]) -> list[tuple[int, ...]]:
    """For each phone heard. A number word keeps its own outputs however it was pronounced."""
    if word < 0:
        return [tuple(lexicon.PLAIN_OUTPUTS[phone]) for phone in heard]
    own = lexicon.number_phones(lexicon.NUMBER_WORDS[word])
    outputs: list[tuple[int, ...]] = []
    matcher = SequenceMatcher(None, heard, [phone for phone, _ in own])
    for _, first, after, own_first, own_after in matcher.get_opcodes():
        meant = own[own_first:own_after] or [own[max(0, own_first - 1)]]
        for index in range(after - first):
            start = index * len(meant) // (after - first)
            end = max(start + 1, (index + 1) * len(meant) // (after - first))
            outputs.append(tuple(lexicon.outputs_of(meant[start:end])))
    return outputs
