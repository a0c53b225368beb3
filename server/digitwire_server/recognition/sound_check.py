"""What a person could mend in an utterance's sound, told from the levels of its frames.

Levels are in dB against a full-scale square wave, and after pre-emphasis unless they say otherwise.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from digitwire_server.frames import Frames
from digitwire_shared import frontend
from digitwire_shared.codecs.split_vq import SplitVQ
from digitwire_shared.frontend import NUM_BANDS, NUM_CEPSTRA, SAMPLE_RATE
from digitwire_shared.results import AudioWarning, Result

_QUIET = -48.0  # the peak of speech
_CLIPPED = -5.5  # before pre-emphasis. Speech that just fits has its loudest frames near -10
_MAY_BE_CLIPPED, _LOUD = -13.0, -20.0  # a peak and a frame that are worth that closer look
_LOUD_FLOOR = -50.0
_LOWEST = -115.0
# In dB between two levels.
_CLEAR = 20.0  # from the floor to the peak, at a signal-to-noise ratio of about 10 dB
_SOUND = 10.0  # over the floor
_IN_A_WORD = 16.0  # under the peak
_SWELL = 4.5  # of the voice band over its median, which steady noise does not reach
# In full-rate frames.
_PEAK, _EDGE, _SYLLABLE = 6, 4, 14
_WITH_A_PAUSE = 90  # anything shorter may be all speech, and show no floor

_VOICE_HZ = (250, 1100)
_JUDGED, _KEPT = 1000, 2400  # frames as sent; the second leaves room for a batch not yet searched
_DB = 10 / np.log(10)  # in one unit of a log energy
_FULL_SCALE = _DB * np.log(
    frontend.FULL_SCALE**2 * np.square(np.hamming(frontend.FRAME_LENGTH)).sum() / 2
)
_LOG_BANDS_OF_CEPSTRA = np.linalg.pinv(
    frontend.features_of_bands(np.exp(np.eye(NUM_BANDS)), np.ones(NUM_BANDS))[:, :NUM_CEPSTRA]
)


class SoundCheck:
    """Keeps the codes of one stream's frames until a result settles them."""

    def __init__(self, codec: SplitVQ, continuous: bool) -> None:
        self._codec, self._width = codec, len(codec.field_bits)
        self._continuous = continuous
        self._codes = bytearray()
        self._step = 1

    def keep(self, frames: Frames) -> None:
        self._codes += frames.codes.tobytes()
        del self._codes[: -_KEPT * self._width]
        self._step = int(frames.steps[-1])

    def settle(self, result: Result, frames_after: int, opens: bool, closes: bool) -> Result:
        """With its warnings. `opens` and `closes` say where its ends are those of the audio."""
        size = max(0, len(self._codes) - frames_after * self._width)
        count, codes = size // self._width, self._codes[:size][-_JUDGED * self._width :]
        del self._codes[:size]
        has_speech = result.status != "no-input"
        if count * self._step < _SYLLABLE or (self._continuous and not has_speech):
            return result  # in a stream, noise alone gets no result
        sound = _Sound(self._codec, codes, self._step)
        if has_speech:
            warnings = sound.warnings_of_speech(opens and count <= _JUDGED, closes)
        elif "noisy" in (warnings := sound.warnings_of_no_speech()) and sound.swells():
            return replace(result, status="no-match", reason="unsure", warnings=warnings)
        return replace(result, warnings=warnings) if warnings else result


class _Sound:
    """Clean speech is judged without NumPy, whose calls would cost more than the work."""

    def __init__(self, codec: SplitVQ, codes: bytearray, step: int) -> None:
        self._codec, self._codes, self._step = codec, codes, step
        width = len(codec.field_bits)
        self._levels = codes[width - 1 :: width].translate(_level_of_code(codec))
        rising = sorted(self._levels)
        self._floor = _in_db(rising[len(rising) // 10])
        self._peak = _in_db(rising[-self._count(_PEAK)])

    def warnings_of_no_speech(self) -> tuple[AudioWarning, ...]:
        if self._floor > _LOUD_FLOOR:
            return ("noisy",)
        return ("quiet",) if self._floor + _CLEAR < self._peak < _QUIET else ()

    def warnings_of_speech(self, opens: bool, closes: bool) -> tuple[AudioWarning, ...]:
        levels, peak, floor, edge = self._levels, self._peak, self._floor, self._count(_EDGE)
        quiet = peak < _QUIET
        noisy = not quiet and peak - floor < _CLEAR and len(levels) >= self._count(_WITH_A_PAUSE)
        # The very last frame may be filled up with zeros.
        ends = [levels[:edge]] * opens + [levels[-edge - 1 : -1], levels[-edge:]] * closes
        in_a_word = max(peak - _IN_A_WORD, floor + _SOUND)
        found: dict[AudioWarning, bool] = {
            "quiet": quiet,
            "clipped": peak > _MAY_BE_CLIPPED and self._is_clipped(),
            "noisy": noisy,
            "cut-off": not noisy and any(_in_db(min(end)) > in_a_word for end in ends),
        }
        return tuple(warning for warning, holds in found.items() if holds)

    def swells(self) -> bool:
        """Whether something that may be a drowned voice rises and falls."""
        hertz, count = _centres(self._codec), self._count(_SYLLABLE)
        in_band = (hertz > _VOICE_HZ[0]) & (hertz < _VOICE_HZ[1])
        powers = self._bands(slice(None))[:, in_band].sum(axis=1)
        smoothed = np.convolve(powers, np.ones(count), "valid")
        return bool(_DB * np.log(smoothed.max() / np.median(smoothed)) > _SWELL)

    def _is_clipped(self) -> bool:
        levels = np.array(list(map(_in_db, self._levels)))
        bands = self._bands(loud := levels > _LOUD)
        gains = bands @ _de_emphasis(self._codec) / bands.sum(axis=1)
        over = np.count_nonzero(levels[loud] + _DB * np.log(gains) > _CLIPPED)
        return int(over) >= self._count(_PEAK)

    def _bands(self, frames: slice | NDArray) -> NDArray[np.float64]:
        """Their powers, as smooth as the cepstra leave them."""
        codes = np.frombuffer(self._codes, np.uint8).reshape(len(self._levels), -1)[frames]
        return np.exp(self._codec.decode(codes)[:, :NUM_CEPSTRA] @ _LOG_BANDS_OF_CEPSTRA)

    def _count(self, full_rate_frames: int) -> int:
        return max(1, full_rate_frames // self._step)


def _in_db(level: int) -> float:
    return level / 2 + _LOWEST


@lru_cache(maxsize=16)
def _level_of_code(codec: SplitVQ) -> bytes:
    """In half dB over the lowest. The last field holds c0 and the log energy."""
    decibels = _DB * codec.codebooks[-1][:, 1] - _FULL_SCALE
    return np.rint(2 * (decibels - _LOWEST)).clip(0, 255).astype(np.uint8).tobytes()


@lru_cache(maxsize=16)
def _centres(codec: SplitVQ) -> NDArray:
    """Of the bands, in Hz."""
    hertz = np.linspace(0, SAMPLE_RATE / 2, frontend.NUM_BINS)
    return codec.filterbank @ hertz / codec.filterbank.sum(axis=1).clip(1e-9)


@lru_cache(maxsize=16)
def _de_emphasis(codec: SplitVQ) -> NDArray:
    """The gain in power of each band."""
    turns = np.exp(-2j * np.pi * _centres(codec) / SAMPLE_RATE)
    return np.abs(1 - frontend.PRE_EMPHASIS * turns) ** -2
