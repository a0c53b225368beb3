"""Model-labelled word and phone times for the recordings that came without them.

One full-covariance Gaussian for each output starts from the labelled recordings, and is then
re-estimated on the others, so that it knows their microphones and their slower words.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numba import njit
from numpy.typing import NDArray
from tqdm import tqdm

from digitwire_server.network.lexicon import words_in
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import FULL_SCALE
from digitwire_training.common.clips import BANDS_OF_BINS, features_of, spectra_of
from digitwire_training.numbers import layout
from digitwire_training.numbers.speech.labels import frame_labels, phones_of_words
from digitwire_training.numbers.speech.recordings import Recording

_SAMPLE = 1500  # recordings that each estimate is made from
_PRIOR_FRAMES = 60  # with which an output leans on its plain phone, and that on all speech
_WIDTH = 26
_LOUD = 3.0  # a frame within 13 dB of the loudest is no silence
_LOUD_SILENCE_COST = 30.0
_SLOW_WORD_FRAMES = 55  # a recording with more than this for each word has some background
_WORST_SHARE = 0.015  # of the recordings, whose transcripts are more likely wrong than hard


def align(
    recordings: Sequence[Recording], labelled: Sequence[Recording], rng: np.random.Generator
) -> list[Recording]:
    """Leaves out the recordings that fit worst, are too short, or hold a word of unknown sound."""
    if not labelled:
        raise InputError(
            "no recording has phones and word_times to start from: add some, or --synthetic 300"
        )
    spellings = spellings_in(labelled)
    known = [r for r in recordings if r.words and all(word in spellings for word in r.words)]
    gaussians = _Gaussians(_some(labelled, rng))
    for _ in range(2):
        aligned = [gaussians.align(recording, spellings) for recording in _some(known, rng)]
        gaussians = _Gaussians(
            [r for r, fit in aligned if fit > -np.inf] + _some(labelled, rng)[: _SAMPLE // 8]
        )
    aligned = [gaussians.align(r, spellings) for r in tqdm(known, "aligning", disable=None)]
    worst = sorted(fit for _, fit in aligned)[: int(_WORST_SHARE * len(aligned))]
    return [recording for recording, fit in aligned if fit > max(worst, default=-np.inf)]


def _some(recordings: Sequence[Recording], rng: np.random.Generator) -> list[Recording]:
    return [recordings[index] for index in rng.permutation(len(recordings))[:_SAMPLE]]


def spellings_in(labelled: Sequence[Recording]) -> dict[str, list[tuple[str, range]]]:
    """Other words sound as they most often do in the labelled recordings."""
    heard: dict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
    for recording in labelled:
        for word, phones in zip(recording.words, phones_of_words(recording), strict=True):
            if phones:
                heard[word][tuple(phone for phone, _, _ in phones)] += 1
    spellings = {w: layout.spelled(list(c.most_common(1)[0][0])) for w, c in heard.items()}
    spellings |= {word: layout.word_phones(word) for word in layout.NUMBER_WORDS}
    return spellings | {w: spellings[words_in(w)[0]] for w in ("o", "naught")}


def _features(recording: Recording) -> NDArray[np.float32]:
    """[T, _WIDTH]: c1 to c12 and the energy under the loudest frame's, and their deltas."""
    bands = spectra_of(recording.samples / FULL_SCALE) @ BANDS_OF_BINS
    statics = features_of(bands + 2e-5 * bands.max(axis=0))[:, 1:]
    statics[:, -1] -= statics[:, -1].max()
    padded = np.pad(statics, ((2, 2), (0, 0)), "edge")
    deltas = 2 * (padded[4:] - padded[:-4]) + padded[3:-1] - padded[1:-3]
    return np.hstack((statics, deltas / 10), dtype=np.float32)


class _Gaussians:
    def __init__(self, recordings: Sequence[Recording]) -> None:
        each = [_features(recording) for recording in recordings]
        labels = np.concatenate(
            [frame_labels(r, len(f)) for r, f in zip(recordings, each, strict=True)]
        )
        rows = np.column_stack((np.concatenate(each), np.ones(len(labels))))
        chosen = (rows[labels == output] for output in range(layout.NUM_OUTPUTS))
        moments = np.array([frames.T @ frames for frames in chosen])
        plain = np.zeros_like(moments)
        np.add.at(plain, layout.PLAIN_OF_OUTPUT, moments)
        plain += _PRIOR_FRAMES * moments.sum(axis=0) / len(rows)
        moments += _PRIOR_FRAMES * (plain / plain[:, -1:, -1:])[layout.PLAIN_OF_OUTPUT]
        moments = np.concatenate((moments, plain.sum(axis=0, keepdims=True)))  # any sound
        moments /= moments[:, -1:, -1:]
        means = moments[:, -1, :-1]
        covariances = moments[:, :-1, :-1] - means[:, :, None] * means[:, None]
        whitening = np.linalg.inv(np.linalg.cholesky(covariances + 1e-3 * np.eye(_WIDTH)))
        self._whitening = whitening.astype(np.float32)
        self._centres = (whitening @ means[:, :, None]).astype(np.float32)
        self._constants = np.log(np.diagonal(whitening, axis1=1, axis2=2)).sum(axis=1)

    def align(
        self, recording: Recording, spellings: dict[str, list[tuple[str, range]]]
    ) -> tuple[Recording, float]:
        """Also gives how much better its words fit than any sound does, for each frame."""
        silence = (layout.SILENCE, -1, 0, "SIL")
        states = [silence]  # (output, word's position, phone's position, phone)
        for position, word in enumerate(recording.words):
            for place, (phone, outputs) in enumerate(spellings[word]):
                states += [(output, position, place, phone) for output in outputs]
            states.append(silence)
        features = _features(recording)
        if len(features) < 2 * len(states):
            return recording, -np.inf
        used, column = np.unique([state[0] for state in states], return_inverse=True)
        used = np.append(used, -1)
        whitened = self._whitening[used] @ features.T - self._centres[used]
        scores = self._constants[used] - 0.5 * (whitened**2).sum(axis=1).T
        is_silence = used == layout.SILENCE
        if len(features) > _SLOW_WORD_FRAMES * len(recording.words):
            scores[:, is_silence] = np.maximum(scores[:, is_silence], _background_scores(features))
        is_loud = features[:, _WIDTH // 2 - 1] > -_LOUD
        scores[:, is_silence] -= _LOUD_SILENCE_COST * is_loud[:, None]
        path = best_path(scores[:, column], is_silence[column])
        runs = groupby(states[state][1:] for state in path)
        phones = [(phone, len(list(run))) for (_, _, phone), run in runs]
        positions = np.array([state[1] for state in states])[path]
        frames = [np.flatnonzero(positions == word) for word in range(len(recording.words))]
        spans = [[int(word[0]), int(word[-1]) + 1] for word in frames]
        gains = scores[np.arange(len(path)), column[path]] - scores[:, -1]
        return recording._replace(word_frames=spans, phones=phones), gains[positions >= 0].mean()


def _background_scores(features: NDArray) -> NDArray:
    """[T, 1] under a Gaussian of the recording's own quietest frames, less digital silence."""
    energy = features[:, _WIDTH // 2 - 1]
    recorded = np.flatnonzero(features[:, _WIDTH // 2 :].any(axis=1))
    quiet = features[recorded[np.argsort(energy[recorded])[: max(2, len(recorded) // 4)]]]
    if not len(quiet):
        return np.full((len(features), 1), -np.inf)
    spread = 1.1 * quiet.std(axis=0) + 0.05 * features.std(axis=0)
    distances = ((features - quiet.mean(axis=0)) / spread) ** 2
    return -0.5 * distances.sum(axis=1, keepdims=True) - np.log(spread).sum()


@njit(cache=True)
def best_path(scores: NDArray, optional: NDArray) -> NDArray:
    """Through the states of `scores` [T, states] in order. The first and last are optional."""
    frames, size = scores.shape
    moves = np.zeros((frames, size), np.int8)
    best = np.full(size, -1e30)
    best[:2] = scores[0, :2]
    for frame in range(1, frames):
        for state in range(size - 1, -1, -1):
            for move in (1, 2):
                is_open = state >= move and (move == 1 or optional[state - 1])
                if is_open and best[state - move] > best[state]:
                    best[state], moves[frame, state] = best[state - move], move
            best[state] += scores[frame, state]
    path = np.empty(frames, np.int64)
    state = size - 1 if best[-1] > best[-2] else size - 2
    for frame in range(frames - 1, -1, -1):
        path[frame] = state
        state -= moves[frame, state]
    return path
