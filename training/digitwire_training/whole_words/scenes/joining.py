"""Strings of running speech, spliced from aligned clips that are mostly slow single words."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from digitwire_training.common.clips import BANDS_OF_BINS, LOUDNESS, OTHER, PAUSE, Clip
from digitwire_training.common.retiming import pause_rows, retime
from digitwire_training.whole_words.scenes.conditions import Conditions

_MIN_WORD_FRAMES = 13
_TYPICAL_WORD_FRAMES = 33  # in a fluent string


class Speech(NamedTuple):
    bands: NDArray[np.float32]  # [T, bands] powers, at an active level near 1
    states: NDArray[np.int16]  # [T]
    words: tuple[int, ...]


class Setting(NamedTuple):
    """What all the clips of one utterance share."""

    conditions: Conditions
    bands_of_bins: NDArray
    take: int  # which of each clip's spectra


class ClipGroup:
    """The clips of one manifest."""

    def __init__(self, clips: Sequence[Clip]) -> None:
        self.clips = list(clips)
        self.by_speaker: dict[str, list[Clip]] = defaultdict(list)
        for clip in clips:
            self.by_speaker[clip.speaker].append(clip)


def whole_clip(rng: np.random.Generator, clip: Clip, setting: Setting) -> Speech:
    """The recording at a wandering tempo, often with less silence around it."""
    conditions = setting.conditions
    start, end = 0, len(clip)
    draw = rng.random()
    if draw < conditions.cut_close and clip.words[0] != OTHER:
        start, end = _cut_close(rng, clip)
    elif draw < 1 - conditions.uncut:
        start = max(0, clip.spans[0][0] - _margin(rng, conditions))
        end = min(end, clip.spans[-1][1] + _margin(rng, conditions))
    shortest = min(min(after, end) - max(first, start) for first, after in clip.spans)
    tempo = min(np.exp(rng.uniform(-0.3, 0.5)), max(1, shortest / _MIN_WORD_FRAMES))
    rows = retime(rng, start, end, tempo)
    return Speech(_bands(clip, rows, setting), clip.states[rows], clip.words)


def joined_string(rng: np.random.Generator, clips: Sequence[Clip], setting: Setting) -> Speech:
    """One run of words from each clip, with pauses or run together."""
    conditions = setting.conditions
    fluent, breaths = rng.random() < conditions.fluent, rng.random() < conditions.breaths
    pace = np.exp(rng.uniform(-0.35, 0.3) if fluent else rng.uniform(-0.6, 0.1))
    pause_chance = rng.uniform(0, 0.35) if fluent else rng.uniform(0.3, 1)
    pauses = [_margin(rng, conditions)]
    for _ in clips[1:]:
        pauses.append(int(rng.exponential(14)) + 2 if rng.random() < pause_chance else 0)
    pauses.append(_margin(rng, conditions))

    bands: list[NDArray] = []
    states, seams = [], []
    words: list[int] = []
    length = 0
    for clip, before, after in zip(clips, pauses, pauses[1:], strict=False):
        first = int(rng.random() * len(clip.spans))
        last = min(len(clip.spans), first + 1 + int(rng.random() * 3))
        start, end = clip.spans[first][0], clip.spans[last - 1][1]
        if len(clip.spans) == 1 and clip.words[0] != OTHER and end - start > 25:
            # A word said alone fades in and out slowly; within a string it does not.
            size = end - start
            start += 0 if before else int(size * rng.uniform(0, 0.1))
            end -= 0 if after else int(size * rng.uniform(0, 0.25))
        word_frames = (end - start) / (last - first)
        tempo = pace * np.exp(rng.normal(0, 0.1))
        if clip.words[0] != OTHER:
            tempo *= max(1, word_frames / _TYPICAL_WORD_FRAMES) ** 0.7
        shortest = min(min(b, end) - max(a, start) for a, b in clip.spans[first:last])
        rows = retime(rng, start, end, min(tempo, max(1, shortest / _MIN_WORD_FRAMES)))
        silent = np.flatnonzero(clip.states == PAUSE) if breaths else clip.quiet_rows
        lead = pause_rows(silent, start, before if not bands else before // 2, -1)[::-1]
        tail = pause_rows(silent, end - 1, after if len(bands) == len(clips) - 1 else after // 2, 1)
        piece = _bands(clip, np.concatenate((lead, rows, tail)), setting)
        if len(silent) < 3:  # The clip has too little silence for a pause.
            piece[: len(lead)] *= 1e-3
            piece[len(piece) - len(tail) :] *= 1e-3
        if bands and not before:
            seams.append(length)
        bands.append(piece * np.float32(np.exp(rng.normal(0, 0.55))))
        states += [np.full(len(lead), PAUSE), clip.states[rows], np.full(len(tail), PAUSE)]
        words += clip.words[first:last]
        length += len(piece)
    joined = np.concatenate(bands)
    for seam in seams:
        _smooth(joined, seam, 1 + int(rng.random() * 3))
    return Speech(joined, np.concatenate(states).astype(np.int16), tuple(words))


def _cut_close(rng: np.random.Generator, clip: Clip) -> tuple[int, int]:
    """Trims the clip as a level detector would, so it may lose the weak ends of its outer words."""
    (start, first_end), (last_start, end) = clip.spans[0], clip.spans[-1]
    loudness = clip.spectra[0][start:end] @ BANDS_OF_BINS[:, LOUDNESS]
    loud = start + np.flatnonzero(loudness >= loudness.max() * 10 ** -rng.uniform(0.8, 3.5))
    return (
        min(loud[0], start + (first_end - start) // 3),
        max(loud[-1] + 1, end - (end - last_start) // 3),
    )


def _margin(rng: np.random.Generator, conditions: Conditions) -> int:
    """Frames of silence at one end of an utterance."""
    draw = rng.random()
    longest = conditions.longest_margin if draw < 0.95 else 120
    return 0 if draw < conditions.no_margin else int(rng.uniform(1, longest))


def _bands(clip: Clip, rows: NDArray, setting: Setting) -> NDArray[np.float32]:
    take = min(setting.take, len(clip.spectra) - 1)
    return (
        clip.spectra[take].take(rows, axis=0)
        @ setting.bands_of_bins
        / np.float32(clip.levels[take])
    )


def _smooth(bands: NDArray, seam: int, reach: int) -> None:
    """Glide between the log spectra on either side, as a mouth would."""
    if reach < seam < len(bands) - reach:
        around = np.log(bands[seam - reach - 1 : seam + reach + 1] + 1e-12)
        progress = np.arange(len(around), dtype=np.float32)[:, None] / (len(around) - 1)
        glide = around[0] + progress * (around[-1] - around[0])
        bands[seam - reach - 1 : seam + reach + 1] = np.exp(0.3 * around + 0.7 * glide)
