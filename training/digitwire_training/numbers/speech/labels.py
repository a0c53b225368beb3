"""From a recording's word and phone times to the output that each frame should get."""

from bisect import bisect_left
from difflib import SequenceMatcher
from functools import cache

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.lexicon import words_in
from digitwire_training.numbers import layout
from digitwire_training.numbers.speech.recordings import Recording

TimedPhone = tuple[str, int, int]  # with its [start, end) frames
_WHOLE_SYLLABLES = ("ieth", "xes")  # endings of two phones
_INDICES = {word: index for index, word in enumerate(layout.LEARNT_WORDS)}


def learnt_word(word: str) -> int:
    """Its index in LEARNT_WORDS, or -1."""
    return _INDICES.get(word, -1)


def is_number(word: int) -> bool:
    return 0 <= word < len(layout.NUMBER_WORDS)


def timed_words(recording: Recording) -> list[tuple[str, list[TimedPhone]]]:
    """As the lexicon has them, so that an ending such as "-th" is a word with the last phones."""
    found = []
    for written, phones in zip(recording.words, phones_of_words(recording), strict=True):
        stem, *endings = words_in(written)
        tails: list[tuple[str, list[TimedPhone]]] = []
        for ending in reversed(endings):
            size = 1 + (written.endswith(_WHOLE_SYLLABLES) and not tails)
            tails.insert(0, (ending, phones[-size:]))
            phones = phones[:-size]
        found += [(stem, phones), *tails]
    return found


def phones_of_words(recording: Recording) -> list[list[TimedPhone]]:
    timed, start = [], 0
    for phone, length in recording.phones or ():
        if phone in layout.PLAIN_OUTPUTS and length:
            timed.append((phone, start, start + length))
        start += length
    middles = [(first + after) / 2 for _, first, after in timed]
    return [
        timed[bisect_left(middles, first) : bisect_left(middles, after)]
        for first, after in recording.word_frames or ()
    ]


def frame_labels(recording: Recording, frames: int) -> NDArray[np.int16]:
    labels = [layout.SILENCE] * max(frames, sum(length for _, length in recording.phones or ()))
    for word, phones in timed_words(recording):
        if phones:
            labels[phones[0][1] : phones[-1][2]] = word_labels(learnt_word(word), phones)
    return np.array(labels[:frames], np.int16)


def word_labels(word: int, phones: list[TimedPhone]) -> list[int]:
    """For each frame from the first phone's start to the last one's end."""
    start = phones[0][1]
    labels = [layout.SILENCE] * (phones[-1][2] - start)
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
    if not is_number(word):
        return [tuple(layout.PLAIN_OUTPUTS[phone]) for phone in heard]
    own = layout.word_phones(layout.NUMBER_WORDS[word])
    outputs: list[tuple[int, ...]] = []
    matcher = SequenceMatcher(None, heard, [phone for phone, _ in own])
    for _, first, after, own_first, own_after in matcher.get_opcodes():
        meant = own[own_first:own_after] or [own[max(0, own_first - 1)]]
        for index in range(after - first):
            start = index * len(meant) // (after - first)
            end = max(start + 1, (index + 1) * len(meant) // (after - first))
            outputs.append(tuple(layout.outputs_of(meant[start:end])))
    return outputs
