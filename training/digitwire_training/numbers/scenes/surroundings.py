"""A script is recorded somewhere, among sounds and other voices, over some line."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

from digitwire_shared import frontend
from digitwire_shared.frontend import FRAME_LENGTH, FRAME_SHIFT, FULL_SCALE, SAMPLE_RATE
from digitwire_training.common import channels
from digitwire_training.common.clips import BANDS_OF_BINS, features_of
from digitwire_training.common.colouring import Variety, equaliser, voice_and_microphone, wander
from digitwire_training.common.draws import pick, whole
from digitwire_training.common.sounds import SOUNDS
from digitwire_training.numbers import layout
from digitwire_training.numbers.scenes import processing
from digitwire_training.numbers.scenes.splicing import Speech, joined, waveform
from digitwire_training.numbers.scenes.utterances import Utterances
from digitwire_training.numbers.speech.store import Store

UNSURE = -1  # in place of a label: talk or silence, as faint talk is until the speaker starts
# The share of the scenes that get each.
_NO_SPEECH = 0.03
_NEW_VOICE = 0.8
_WANDER = 0.3
_SUPPRESSED, _COMPRESSED, _MASKED = 0.1, 0.12, 0.2
_SOUND_BESIDE, _SOUND_UNDER = 0.11, 0.06
_FAINT_TALK = 0.05
_EATEN_START = 0.04
_CLIPPED, _LOST_PACKETS, _GATED = 0.09, 0.05, 0.04

_VOICES = Variety(child_voice=0.2, equaliser_depth=0.65, formant_spread=0.05)
_DRY_DBFS, _QUIET_HISS = -24, 20  # the hiss, in times the rounding, lies 50 dB under the speech
_TRACK = 8 * SAMPLE_RATE  # samples in each prepared noise
_LONGEST_ECHO = 2 * SAMPLE_RATE
_LONGEST_ROOM = int(0.7 * SAMPLE_RATE)
_WINDOW = np.hamming(FRAME_LENGTH).astype(np.float32)
_HERTZ = np.maximum(np.linspace(0, SAMPLE_RATE / 2, frontend.NUM_BINS), 15)


class Scene(NamedTuple):
    features: NDArray[np.float64]  # [T, 14] unquantised, of frames 0, D, ...
    labels: NDArray[np.int16]  # for each full-rate frame
    words: list[tuple[int, int, int]]  # learnt words, with their [start, end) frames
    dry: NDArray[np.float32]  # the speech alone, at an active level of 1
    needs_level: bool = False  # only the speaker's level tells their words from others
    text: Sequence[tuple[str, int, int]] = ()  # every word as it is written, with its frames


class Hardship(NamedTuple):
    """How hard the scenes are. The defaults are the first pass's."""

    room: float = 0.38  # each is a share of the scenes
    noise: float = 0.78
    loud_noise: float = 0.7  # of those with noise and no room. Both at once leave too little
    gsm: float = 0.03
    echoed_prompt: float = 0.035
    lowest_dbfs: float = -66
    gentle: float = 0  # scenes with no room, loud noise or smeared bands, whatever the others say
    # What else may befall the speech and its samples, before the line.
    mishap: Callable[[Generator, Speech, NDArray], tuple[Speech, NDArray]] | None = None


class Surroundings:
    """Prepares `variety` voices, and a part of that many noises, sounds and rooms."""

    def __init__(
        self,
        rng: Generator,
        store: Store,
        utterances: Utterances,
        noises: Sequence[NDArray],
        rooms: Sequence[NDArray],
        variety: int,
        hardship: Hardship | None = None,
    ) -> None:
        self._hardship = hardship or Hardship()
        self._store, self._utterances = store, utterances
        self._voices = [voice_and_microphone(rng, _VOICES) for _ in range(variety)]
        self._noises = [self._noise(rng, noises) for _ in range(variety // 6 + 1)]
        self._sounds = [_sound(rng, noises) for _ in range(variety // 2 + 1)]
        self._rooms = [_room(rng, rooms) for _ in range(variety // 5 + 1)]
        self._rounding = rng.uniform(-0.5, 0.5, _TRACK).astype(np.float32)

    def clean_scene(self, rng: Generator, step: int) -> Scene:
        speech = self._utterances.draw(rng)
        dry = waveform(self._store, speech)
        samples = dry * _amplitude(rng.uniform(-38, -12)) * FULL_SCALE
        bands = _spectra(np.rint(samples), step) @ BANDS_OF_BINS
        return Scene(features_of(bands), speech.labels, speech.words, dry)

    def dry_features(self, scene: Scene, step: int) -> NDArray[np.float64]:
        """Of its speech alone, in a quiet room."""
        hiss = np.resize(self._rounding, len(scene.dry)) * np.float32(_QUIET_HISS)
        samples = scene.dry * (_amplitude(_DRY_DBFS) * FULL_SCALE) + hiss
        return features_of(_spectra(samples, step) @ BANDS_OF_BINS)

    def scene(self, rng: Generator, step: int) -> Scene:
        has_speech = rng.random() >= _NO_SPEECH
        speech = self._utterances.draw(rng) if has_speech else _nothing(whole(rng, 40, 200))
        if has_echo := has_speech and rng.random() < self._hardship.echoed_prompt:
            speech, dry, samples = self._after_a_prompt(rng, speech)
        else:
            speech, dry, samples = self._among_others(rng, speech, has_speech)
        hardship = self._hardship
        is_harsh = not hardship.gentle or rng.random() >= hardship.gentle
        if in_room := is_harsh and rng.random() < hardship.room:
            samples = _in_room(samples, pick(rng, self._rooms))
        if rng.random() < hardship.noise or not has_speech:
            is_loud = is_harsh and rng.random() < hardship.loud_noise * (0.36 if in_room else 1)
            snr = rng.uniform(-4, 12) if is_loud else rng.uniform(10, 38)
            for share in ((1,), (0.85, 0.5))[rng.random() < 0.3]:
                noise = pick(rng, self._noises)
                samples += _stretch(rng, noise, len(samples)) * (share * _amplitude(-snr))
        if hardship.mishap:
            speech, samples = hardship.mishap(rng, speech, samples)
        samples = self._over_a_line(rng, samples, speech)
        has_new_voice = rng.random() < _NEW_VOICE * (1 if is_harsh else 0.6)
        voice = pick(rng, self._voices) if has_new_voice else BANDS_OF_BINS
        bands = _spectra(samples, step) @ voice
        if is_harsh and rng.random() < _WANDER:
            bands = wander(rng, bands, step)
        if rng.random() < _SUPPRESSED:
            bands = processing.suppressed(rng, bands)
        if rng.random() < _COMPRESSED and not has_echo:
            bands = processing.compressed(rng, bands, step)
        if is_harsh and rng.random() < _MASKED:
            bands = processing.masked(rng, bands, step)
        return Scene(features_of(bands), speech.labels, speech.words, dry, has_echo, speech.text)

    def _after_a_prompt(self, rng: Generator, speech: Speech) -> tuple[Speech, NDArray, NDArray]:
        """As `_among_others`, with faint speech that may itself hold a number."""
        echo = waveform(self._store, self._utterances.draw(rng))[-_LONGEST_ECHO:]
        frames, length = len(echo) // FRAME_SHIFT + 1, len(speech.rows)
        start = whole(rng, -frames - 10, -frames // 2 if rng.random() < 0.6 else length + 10)
        before = max(0, -start)
        speech = joined([_nothing(before), speech, _nothing(max(0, start + frames - length))])
        dry = waveform(self._store, speech)
        samples = dry.copy()
        gain = _amplitude(rng.uniform(-28, -14))
        samples[(before + start) * FRAME_SHIFT :][: len(echo)] += echo * gain
        return speech, dry, samples

    def _among_others(
        self, rng: Generator, speech: Speech, has_speech: bool
    ) -> tuple[Speech, NDArray, NDArray]:
        """Make room before and after the speech for sounds and faint talk. Returns it, and its
        samples without them and with them."""
        added: list[tuple[int, NDArray]] = []  # (first frame, samples)
        draw, length = rng.random(), len(speech.rows)
        has_faint_talk = has_speech and draw > 1 - _FAINT_TALK
        if draw < (_SOUND_BESIDE if has_speech else 0.7):
            for _ in range(1 + (rng.random() < 0.2)):
                sound = pick(rng, self._sounds)
                frames = min(len(sound) // FRAME_SHIFT, whole(rng, 40, 170))
                gap = int(rng.exponential(10))
                start = -frames - gap if rng.random() < 0.55 else length + gap
                first = rng.integers(len(sound) - frames * FRAME_SHIFT + 1) * (rng.random() < 0.5)
                gain = _amplitude(rng.uniform(-20, 12))
                added.append((start, sound[first:][: frames * FRAME_SHIFT] * gain))
        elif draw < _SOUND_BESIDE + _SOUND_UNDER:
            sound = pick(rng, self._sounds)[: (length + 30) * FRAME_SHIFT]
            start = whole(rng, -30, max(1, length + 30 - len(sound) // FRAME_SHIFT))
            added.append((start, sound * _amplitude(rng.uniform(-25, -2))))
        elif has_faint_talk:
            before, after = whole(rng, 0, 90), whole(rng, 0, 90)
            talk = self._talk(rng, (before + length + after) * FRAME_SHIFT)
            added.append((-before, talk * _amplitude(rng.uniform(-38, -19))))
        if added:
            before = max(0, *(-start for start, _ in added)) + whole(rng, 0, 15)
            after = max(0, *(start + len(s) // FRAME_SHIFT + 1 - length for start, s in added))
            speech = joined([_nothing(before), speech, _nothing(after + whole(rng, 0, 15))])
        dry = waveform(self._store, speech)
        samples = dry.copy()
        for start, sound in added:
            samples[(before + start) * FRAME_SHIFT :][: len(sound)] += sound
        if has_faint_talk:
            speech.labels[: max(0, np.argmax(speech.labels != layout.SILENCE) - 8)] = UNSURE
        return speech, dry, samples

    def _over_a_line(self, rng: Generator, samples: NDArray, speech: Speech) -> NDArray:
        """From an active level of 1 to 16-bit sample values."""
        draw = rng.random()
        levels = (-38, -10) if rng.random() < 0.85 else (self._hardship.lowest_dbfs, -38)
        dbfs = rng.uniform(*levels)
        if draw < _CLIPPED:
            samples = channels.clip(samples, rng.uniform(5, 27))
            dbfs = 0 if rng.random() < 0.6 else rng.uniform(-20, 0)
        elif draw < _CLIPPED + self._hardship.gsm:
            samples, dbfs = channels.telephone(samples, "GSM610"), min(0, dbfs + 20)
        samples = samples.astype(np.float32) * (_amplitude(dbfs) * FULL_SCALE)
        spoken = np.flatnonzero(speech.labels != layout.SILENCE)
        if rng.random() < _GATED:
            is_open = np.convolve(speech.labels != layout.SILENCE, np.ones(5))[2:-2] > 0
            gains = np.where(is_open, 1, _amplitude(-rng.uniform(15, 50))).repeat(FRAME_SHIFT)
            samples[FRAME_SHIFT:][: len(gains)] *= gains
        if len(spoken) > 30 and rng.random() < _EATEN_START:  # as a gate or a radio link opens late
            opens = spoken[0] + whole(rng, 4, 17)
            samples[: (opens + 1) * FRAME_SHIFT] *= (rng.random() < 0.4) * _amplitude(-30)
        samples += _stretch(rng, self._rounding, len(samples))
        if rng.random() < _LOST_PACKETS:
            samples = channels.lose_packets(samples, rng, rng.uniform(0.03, 0.15))
        if rng.random() < 0.1:  # digital silence where nothing is recorded
            first, last = spoken[[0, -1]] if len(spoken) else [len(speech.labels) // 2] * 2
            samples[: int(first * FRAME_SHIFT * rng.random())] = 0
            samples[int(rng.uniform(last + 2, len(speech.labels) + 2) * FRAME_SHIFT) :] = 0
        elif rng.random() < 0.25:  # or where there is nothing but the rounding
            samples[np.abs(samples) <= 0.5] = 0
        return samples

    def _talk(self, rng: Generator, size: int) -> NDArray:
        sentences = [waveform(self._store, self._utterances.talk(rng))]
        while sum(map(len, sentences)) < size:
            sentences.append(waveform(self._store, self._utterances.talk(rng)))
        return _stretch(rng, np.concatenate(sentences), size)

    def _noise(self, rng: Generator, recorded: Sequence[NDArray]) -> NDArray:
        """_TRACK samples of babble, of a recording, or of rumble and hiss, at a power of 1."""
        draw, gains = rng.random(), equaliser(rng, 1.0)
        if draw < 0.3:
            noise = np.sum([self._talk(rng, _TRACK) for _ in range(whole(rng, 4, 11))], axis=0)
            gains = np.sqrt(gains)
        elif draw < 0.72 and recorded:
            noise = _at_some_speed(rng, pick(rng, recorded), _TRACK)
        else:
            knots = rng.standard_normal(whole(rng, 5, 50)) * rng.uniform(0, 0.45)
            swell = np.interp(np.linspace(0, len(knots) - 1, _TRACK), range(len(knots)), knots)
            noise = rng.standard_normal(_TRACK) * np.exp(swell)
            gains *= np.maximum(_HERTZ, 80) ** -rng.uniform(0, 2.2)
        if rng.random() < 0.5:  # rumble takes up the noise's power and masks nothing
            gains /= 1 + (rng.uniform(120, 500) / _HERTZ) ** 4
        bins = np.linspace(0, len(gains) - 1, _TRACK // 2 + 1)
        noise = fft.irfft(fft.rfft(noise) * np.interp(bins, range(len(gains)), np.sqrt(gains)))
        return (noise / (noise.std() + 1e-12)).astype(np.float32)


def _nothing(frames: int) -> Speech:
    silence = np.full(frames, layout.SILENCE, np.int16)
    return Speech(np.ones(frames, np.intp), np.zeros(frames, np.float32), silence, [])


def _amplitude(decibels: float) -> np.float32:
    return np.float32(10 ** (decibels / 20))


def _stretch(rng: Generator, track: NDArray, size: int) -> NDArray:
    """`size` samples from a random place."""
    if size > len(track):
        track = np.resize(track, size + len(track))
    return track[rng.integers(len(track) - size + 1) :][:size]


def _at_some_speed(rng: Generator, recording: NDArray, size: int) -> NDArray:
    speed = np.exp(rng.uniform(-0.35, 0.35))
    source = _stretch(rng, recording, int(size * speed) + 8)
    return soxr.resample(source, SAMPLE_RATE * speed, SAMPLE_RATE, "LQ")[:size]


def _sound(rng: Generator, recorded: Sequence[NDArray]) -> NDArray:
    """At an active level of 1."""
    if recorded and rng.random() < 0.25:
        recording = pick(rng, recorded)
        sound = max((_at_some_speed(rng, recording, 12_000) for _ in range(3)), key=np.std)
    else:
        sound = pick(rng, list(SOUNDS.values()))(rng)
    return (sound / (channels.active_level(sound) ** 0.5 + 1e-9)).astype(np.float32)


def _room(rng: Generator, measured: Sequence[NDArray]) -> NDArray:
    """A measured room made larger or smaller, nearer or farther, or else a made-up one."""
    if measured and rng.random() < 0.7:
        rate = SAMPLE_RATE * np.exp(rng.uniform(-0.25, 0.25))
        response = soxr.resample(pick(rng, measured), rate, SAMPLE_RATE)
        response = channels.direct_sound_first(response)[:_LONGEST_ROOM].copy()
        response[24:] *= _amplitude(rng.uniform(-10, 3))
    else:
        impulse = np.eye(1, _LONGEST_ROOM)[0]
        response = channels.reverberate(impulse, rng, rng.uniform(0.15, 0.9), rng.uniform(-7, 10))
    return response.astype(np.float32)


def _in_room(samples: NDArray, response: NDArray) -> NDArray:
    size = -(-(len(samples) + len(response)) // 4096) * 4096
    heard = fft.irfft(fft.rfft(samples, size) * fft.rfft(response, size))[: len(samples)]
    return heard * np.float32((samples @ samples / (heard @ heard + 1e-9)) ** 0.5)


def _spectra(samples: NDArray, step: int) -> NDArray[np.float32]:
    """The front end's power spectra, in single precision for speed."""
    emphasised = samples.copy()
    emphasised[1:] -= np.float32(frontend.PRE_EMPHASIS) * samples[:-1]
    frames = sliding_window_view(emphasised, FRAME_LENGTH)[:: step * FRAME_SHIFT]
    spectra = fft.rfft(frames * _WINDOW, frontend.FFT_SIZE)
    return (spectra.real**2 + spectra.imag**2) / np.float32(frontend.FFT_SIZE)
