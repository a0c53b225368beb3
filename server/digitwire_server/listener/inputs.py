"""The listener's inputs: an utterance's frames at 50 a second, whatever D they were sent at."""

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.frontend import NUM_BANDS, NUM_CEPSTRA

STRIDE = 2  # full-rate frames for each row of inputs
WIDTH = NUM_CEPSTRA + 4  # the log energy, the utterance's level, D, and a 1 where there is audio
# Empty rows around the audio, by which the network knows where it starts and ends.
LEAD_ROWS, _TAIL_ROWS = 2, 6
MAX_ROWS = 1500  # Whisper has positions for 30 s
MAX_FRAMES = (MAX_ROWS - LEAD_ROWS - _TAIL_ROWS - 2) * STRIDE

_PEAK_ROWS = 5  # the level is that of the loudest 100 ms
# These bring speech to about 0 and 1.
_MEANS = np.array([-45, *[0] * (NUM_CEPSTRA - 1), -4], np.float32)
_SPREADS = np.array([15, *[12] * (NUM_CEPSTRA - 1), 3], np.float32)
_USUAL_LEVEL, _LEVEL_SPREAD = 14, 4
# In log energy, a row is quiet if it is this near the background, or this far under the level.
_OVER_BACKGROUND, _UNDER_LEVEL = 1.0, 8.0
_UNDER_WORDS = 4.5  # The same, for a pause between words, which may hold a breath or an echo.
_NEVER_QUIET = 3.0  # under the level, however loud the background
_KEPT_QUIET = 8  # rows on each side of a sound


def inputs_of(times: NDArray, steps: NDArray, vectors: NDArray) -> NDArray[np.float32]:
    """[rows, WIDTH], with an even count of rows. `times` start at 0, and `vectors` [T, 14] hold the
    cepstra and the log energy."""
    wanted = np.arange(0, times[-1] + 1, STRIDE)
    places = np.interp(wanted, times, np.arange(len(times)))
    before = places.astype(np.intp)
    shares = (places - before)[:, None]
    rows = vectors[before] * (1 - shares) + vectors.take(before + 1, 0, mode="clip") * shares
    window = min(_PEAK_ROWS, len(rows))
    level = np.convolve(rows[:, -1], np.ones(window) / window, "valid").max()
    rows[:, 0] -= level * NUM_BANDS**0.5  # c0 is the sum of the log bands over that root
    rows[:, -1] -= level

    inputs = np.zeros((len(rows) + sum(_around(len(rows))), WIDTH), np.float32)
    heard = inputs[LEAD_ROWS:][: len(rows)]
    heard[:, :-3] = (rows - _MEANS) / _SPREADS
    heard[:, -3] = (level - _USUAL_LEVEL) / _LEVEL_SPREAD
    heard[:, -2] = np.maximum(steps[before], STRIDE) / STRIDE - 1
    heard[:, -1] = 1
    return inputs


def without_long_pauses(inputs: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray]:
    """A pause costs as much as speech, and its middle tells nothing. Returns the inputs that are
    left, and the time of each row in full-rate frames."""
    rows = inputs[inputs[:, -1] > 0]
    is_sound = ~_is_quiet(inputs, _UNDER_LEVEL)
    sounds_near = np.convolve(is_sound, np.ones(2 * _KEPT_QUIET + 1))[_KEPT_QUIET:-_KEPT_QUIET]
    kept = np.flatnonzero(sounds_near)
    around = _around(len(kept))
    return np.pad(rows[kept], (around, (0, 0))), np.pad(kept, around, "edge") * STRIDE


def times_between_words(inputs: NDArray[np.float32]) -> NDArray[np.intp]:
    """Of the rows that are too soft to be the body of a word, in full-rate frames."""
    return np.flatnonzero(_is_quiet(inputs, _UNDER_WORDS)) * STRIDE


def _is_quiet(inputs: NDArray[np.float32], under_level: float) -> NDArray[np.bool_]:
    """Of each row that has audio."""
    energies = inputs[inputs[:, -1] > 0, NUM_CEPSTRA] * _SPREADS[-1] + _MEANS[-1]
    background = np.sort(energies)[len(energies) // 8]
    return energies <= np.clip(background + _OVER_BACKGROUND, -under_level, -_NEVER_QUIET)


def _around(rows: int) -> tuple[int, int]:
    """The empty rows before and after so many."""
    return LEAD_ROWS, _TAIL_ROWS + rows % 2
