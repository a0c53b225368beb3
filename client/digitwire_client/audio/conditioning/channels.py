"""One channel's sound from several, and a refusal where they carry different speakers.

Channels that carry one sound differ, in each band, by about a fixed gain: if A is always 10 dB over
B, then B is never better than 10 dB under A. A channel's *lead* is the most by which its speech has
exceeded the other channel, so the two leads add up to about 0 dB. For two parties, each of whom
speaks while the other does not, they add up to far more.
"""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.errors import InputError
from digitwire_shared.frontend import FRAME_SHIFT

_POWER_MEMORY_FRAMES = 50
_SWITCH_RATIO = 2.0  # of powers

_STEP_FRAMES = 4  # levels are taken every 40 ms
_WINDOW = np.hanning(_STEP_FRAMES * FRAME_SHIFT)
_BAND_EDGES = [8, 18, 28, 40, 54, 70, 90, 112, 136]  # in bins of 25 Hz
_FULL_SCALE = float(np.square(_WINDOW).sum()) * len(_WINDOW) / 2  # the bins' sum at power 1
_FLOOR_STEPS = 50
_HELD_STEPS = 2  # speech lasts this long, and a click does not
_DELAY_STEPS = 3  # the most by which one channel may lag another
_SPEECH_DB = 10.0  # A sound this far over the noise floor may be speech.
_VOICE_DB = 18.0  # A voice rises so far over the noise floor at times, and most noise does not.
_ECHO_DB = 1.0  # a room's sound fades at least this fast, a step
_DIFFERENT_DB = 15.0  # Two channels hold different speech if their leads add up to more.
_DIFFERENT_BANDS = 2
_ALIKE_DB = 6.0  # They hold the same speech if the leads add up to less in every band.
_OWN_RANGE_DB = 20  # fainter sound than a channel's loudest may be gated or rounded away
_PARTY_RANGE_DB = 30  # a channel this far under the loudest holds no party
_SURELY_SPEECH_DB = -50  # against full scale; a fainter sound may prove to be a rustle


def one_voice(batches: Iterable[NDArray], refuse_parties: bool) -> Iterator[NDArray[np.float32]]:
    """Follows the loudest channel of [frames, channels, samples]. A mix would cancel an inverted
    one."""
    chosen, powers, parties = 0, [0.0], None
    for frames in batches:
        channels = frames.shape[1]
        if channels == 1:
            yield frames.ravel()
            continue
        if parties is None:
            powers, parties = powers * channels, _Parties(channels)
        choices = []
        for frame, latest in zip(frames, np.square(frames).sum(axis=2).tolist(), strict=True):
            if refuse_parties:
                parties.hear(frame)
            powers = [
                p + (new - p) / _POWER_MEMORY_FRAMES for p, new in zip(powers, latest, strict=True)
            ]
            if max(powers) > _SWITCH_RATIO * powers[chosen]:
                loudest = powers.index(max(powers))
                chosen = loudest if parties.may_switch(chosen, loudest) else chosen
            choices.append(chosen)
        yield frames[np.arange(len(frames)), choices].ravel()
    if parties:
        parties.check(least_db=-np.inf)


class _Parties:
    """Watches for different speakers on the channels. Levels are [channels, bands], in dB."""

    def __init__(self, channels: int) -> None:
        shape = (channels, len(_BAND_EDGES) - 1)
        self._frames: list[NDArray] = []
        self._steps = 0
        self._recent = np.full((_FLOOR_STEPS, *shape), np.inf)
        self._latest: deque[NDArray] = deque(maxlen=_HELD_STEPS + _DELAY_STEPS)
        self._fading = np.full(shape, -np.inf)
        self._peaks = np.full(channels, -np.inf)  # of each channel's speech
        # Each channel's leads [channels, bands], keyed by the loudness at which they were seen.
        self._leads: list[dict[int, NDArray]] = [{} for _ in range(channels)]

    def may_switch(self, old: int, new: int) -> bool:
        """Allows a switch away from speech only to the same speech, or a bang could cut a digit."""
        if self._peaks[old] <= max(_SURELY_SPEECH_DB, self._peaks[new] - _PARTY_RANGE_DB):
            return True
        if not self._leads[new]:
            return False
        return bool((self._lead_of(old)[new] + self._lead_of(new)[old]).max() < _ALIKE_DB)

    def hear(self, frame: NDArray) -> None:
        if frame.shape[1] == FRAME_SHIFT:
            self._frames.append(frame)
        if len(self._frames) == _STEP_FRAMES:
            spectra = np.abs(np.fft.rfft(np.hstack(self._frames) * _WINDOW)) ** 2 / _FULL_SCALE
            self._frames.clear()
            self._step(10 * np.log10(np.add.reduceat(spectra, _BAND_EDGES, 1)[:, :-1] + 1e-11))

    def _step(self, levels: NDArray) -> None:
        self._recent[self._steps % _FLOOR_STEPS] = levels
        self._steps += 1
        self._latest.append(levels)
        if len(self._latest) < _HELD_STEPS + _DELAY_STEPS:
            return
        latest = np.array(self._latest)
        held = latest[:_HELD_STEPS].min(axis=0)
        # A far microphone hears a sound later and for longer, so the rival gets both allowances.
        self._fading = np.maximum(self._fading - _ECHO_DB, latest[0])
        rivals = np.maximum(self._fading, latest.max(axis=0))
        rise = held - self._recent.min(axis=0)
        speech = np.where(rise > _SPEECH_DB, held, -np.inf)
        speaking = np.flatnonzero(np.isfinite(speech).any(axis=1))
        for channel in speaking:
            loudness, leads = round(speech[channel].max()), speech[channel] - rivals
            if rise[channel].max() > _VOICE_DB:
                self._peaks[channel] = max(self._peaks[channel], loudness)
            known = self._leads[channel]
            known[loudness] = np.maximum(known.get(loudness, leads), leads)
        if len(speaking):
            self.check(_SURELY_SPEECH_DB)

    def check(self, least_db: float) -> None:
        """Raises if two channels with speech louder than `least_db` hold different speakers."""
        loud = np.flatnonzero(self._peaks > max(least_db, self._peaks.max() - _PARTY_RANGE_DB))
        if len(loud) < 2:
            return
        leads = np.array([self._lead_of(channel)[loud] for channel in loud.tolist()])
        bands = (leads + leads.transpose(1, 0, 2) > _DIFFERENT_DB).sum(axis=2)
        for first, second in loud[np.argwhere(bands >= _DIFFERENT_BANDS)] + 1:
            raise InputError(
                f"the audio has two parties, on channels {first} and {second}: choose one, "
                f"as in --channel {first}, or Options(channel={first}) in the library"
            )

    def _lead_of(self, channel: int) -> NDArray:
        least = self._peaks[channel] - _OWN_RANGE_DB
        return np.max([leads for db, leads in self._leads[channel].items() if db >= least], axis=0)
