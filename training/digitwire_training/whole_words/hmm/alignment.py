"""Model-labelled word boundaries and states for the training clips."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_closing, binary_dilation

from digitwire_server.network.topology import Topology
from digitwire_training.common.clips import OTHER, PAUSE, Clip

_MIN_WORD_FRAMES = 11


def states_of_posteriors(topology: Topology, posteriors: NDArray) -> NDArray[np.int16]:
    states = posteriors.argmax(axis=1)
    return np.where(states < topology.first_silence, states, PAUSE).astype(np.int16)


def word_spans(states: NDArray, states_per_word: int) -> list[tuple[int, int, int]]:
    """(word, start, end) from full-rate states. A long jump back starts a repeated word."""
    words = np.where(states >= 0, states // states_per_word, states)
    restarts = np.diff(states) < -(states_per_word // 3)
    edges = [0, *np.flatnonzero((np.diff(words) != 0) | restarts) + 1, len(states)]
    spans = pairwise(edges)
    return [(int(words[a]), int(a), int(b)) for a, b in spans if words[a] != PAUSE]


def label(clip: Clip, states: NDArray[np.int16], states_per_word: int) -> bool:
    """Give the clip its alignment, if that spells its transcript."""
    spans = word_spans(states, states_per_word)
    if not spans or tuple(word for word, _, _ in spans) != clip.words:
        return False
    if min(end - start for _, start, end in spans) < _MIN_WORD_FRAMES:
        return False
    clip.states, clip.spans = states.copy(), [(start, end) for _, start, end in spans]
    _trim_silent_edges(clip)
    return True


def _trim_silent_edges(clip: Clip) -> None:
    """Models of words said alone learn to take in the silence and the echo around them."""
    energy = 10 * np.log10(clip.spectra[0].sum(axis=1) + 1)  # dB
    floor = np.percentile(energy, 5)
    for index, (start, end) in enumerate(clip.spans):
        peak = energy[start:end].max()
        audible = start + np.flatnonzero(
            energy[start:end] >= min(max(floor + 4, peak - 36), peak - 22)
        )
        first, after = max(start, audible[0] - 1), min(end, audible[-1] + 2)
        if after - first >= _MIN_WORD_FRAMES:
            # A quiet start or end against another word is a closure, and stays.
            first = first if start == 0 or clip.states[start - 1] == PAUSE else start
            after = after if end == len(clip) or clip.states[end] == PAUSE else end
            clip.states[start:first] = clip.states[after:end] = PAUSE
            clip.spans[index] = int(first), int(after)


def label_other_speech(clip: Clip) -> None:
    """Labels speech by its energy alone, since there is no model of these words."""
    loud = clip.loud_frames()
    speech = binary_dilation(loud | binary_closing(loud, iterations=6), iterations=2)
    clip.states = np.where(speech, OTHER, PAUSE).astype(np.int16)
    clip.spans = [(start, end) for _, start, end in word_spans(clip.states, 1)]
    clip.words = (OTHER,) * len(clip.spans)


def word_from_ending(clip: Clip, word: int, states_per_word: int) -> Clip | None:
    """A clip of `word` made of the vowel that ends another: "oh" from "no" or "go"."""
    if len(clip.spans) != 1 or clip.spans[0][1] - clip.spans[0][0] < 28:
        return None
    start, end = clip.spans[0]
    energy = clip.features()[start:end, -1]
    onset = start + int(np.argmax(energy > energy.max() - 1.5)) + 3
    end -= 2
    if end - onset < 18:
        return None
    rows = np.r_[: max(0, start - 2), onset : len(clip)]
    first = max(0, start - 2)
    takes = [spectra[rows] for spectra in clip.spectra]
    for spectra in takes:
        spectra[first : first + 3] *= np.array([[0.03], [0.2], [0.6]], np.float32)
    made = Clip(takes, (word,), clip.speaker)
    states = np.full(len(rows), PAUSE, np.int16)
    count = end - onset
    states[first : first + count] = (
        word * states_per_word + np.arange(count) * states_per_word // count
    )
    return made if label(made, states, states_per_word) else None
