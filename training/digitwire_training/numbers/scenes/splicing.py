"""New speech from rows of the store: cut, retimed, joined, or said again in another voice."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator
from numpy.typing import NDArray

from digitwire_shared.frontend import FRAME_LENGTH, FRAME_SHIFT
from digitwire_training.common.retiming import pause_rows, retime
from digitwire_training.numbers import layout
from digitwire_training.numbers.speech.labels import is_number
from digitwire_training.numbers.speech.store import Store, Take

MIN_WORD_FRAMES = 12  # that retiming leaves of a number word
_REACH = 48  # samples, over half the longest pitch period
_RISE = np.hanning(2 * FRAME_SHIFT + 1)[:FRAME_SHIFT].astype(np.float32)
_PAUSE = -1  # in place of a phone


class Speech(NamedTuple):
    """One entry for each frame, but for `words` and `text`."""

    rows: NDArray[np.intp]
    gains: NDArray[np.float32]
    labels: NDArray[np.int16]
    words: list[tuple[int, int, int]]  # learnt words, with their [start, end) frames
    text: Sequence[tuple[str, int, int]] = ()  # every word as it is written, likewise

    def select(self, frames: NDArray[np.intp]) -> "Speech":
        """The frames must not fall, but may be repeated or left out."""
        place = frames.searchsorted
        return Speech(
            self.rows[frames],
            self.gains[frames],
            self.labels[frames],
            [(word, int(place(start)), int(place(end))) for word, start, end in self.words],
            [(word, int(place(start)), int(place(end))) for word, start, end in self.text],
        )


def cut(store: Store, take: Take, start: int, end: int) -> Speech:
    words, text = [], list[tuple[str, int, int]]()
    for token in take.tokens:
        if token.start < end and token.end > start:
            first, after = max(token.start, start) - start, min(token.end, end) - start
            if token.word >= 0:
                words.append((token.word, first, after))
            if not token.text.startswith("-"):
                text.append((token.written, first, after))
            elif text:  # an ending completes the word before it
                text[-1] = token.written, text[-1][1], after
    rows = slice(start, end)
    return Speech(np.arange(start, end), store.gains[rows], store.labels[rows], words, text)


def pause(store: Store, take: Take, edge: int, frames: int, direction: int) -> Speech:
    """The take's own silence before (-1) or after (1) the row `edge`."""
    rows = pause_rows(take.quiet, edge, frames, direction)[::direction]
    gains = np.full(frames, store.gains[take.start] * (len(take.quiet) >= 3), np.float32)
    return Speech(rows, gains, np.full(frames, layout.SILENCE, np.int16), [])


def joined(parts: Sequence[Speech]) -> Speech:
    words, text, offset = [], [], 0
    for part in parts:
        words += [(word, start + offset, end + offset) for word, start, end in part.words]
        text += [(word, start + offset, end + offset) for word, start, end in part.text]
        offset += len(part.rows)
    rows, gains, labels = (np.concatenate([part[i] for part in parts]) for i in range(3))
    return Speech(rows, gains, labels, words, text)


def louder(speech: Speech, factor: float) -> Speech:
    return speech._replace(gains=speech.gains * np.float32(factor))


def retimed(rng: Generator, speech: Speech, tempo: float) -> Speech:
    shortest = min(
        (end - start for word, start, end in speech.words if is_number(word)), default=100
    )
    tempo = min(tempo, max(1, shortest / MIN_WORD_FRAMES))
    return speech.select(retime(rng, 0, len(speech.rows), tempo))


class Voice:
    """One speaker's phones. Joined in their middles, they say what the speaker never said."""

    def __init__(self, store: Store, takes: Sequence[Take]) -> None:
        self._store, self.takes = store, takes
        self._units = [unit for take in takes for unit in _with_pauses(take.phones)]
        self._places: dict[tuple[int, ...], list[int]] = defaultdict(list)
        phones = [phone for phone, _, _ in self._units]
        for place in range(len(phones)):
            for size in (1, 2, 3):
                self._places[tuple(phones[place : place + size])].append(place)

    @property
    def phones_known(self) -> int:
        return sum(len(run) == 1 and run[0] != _PAUSE for run in self._places)

    def say(
        self, rng: Generator, model: Speech, timed: NDArray, accent: Mapping[int, int]
    ) -> Speech:
        """`model` in this voice, with its own timing and loudness. `timed` holds its phones as
        a Take does, but in its frames; the `accent` swaps some of them for others."""
        store, wanted = self._store, _with_pauses(timed)
        silence = pause(store, self.takes[0], self.takes[0].start, len(model.rows), 1)
        rows, gains = silence.rows.copy(), silence.gains
        phones = [accent.get(phone, phone) for phone, _, _ in wanted]
        place = -1
        for index, (_, start, end) in enumerate(wanted):
            phone = phones[index]
            first = place  # the unit that the phone before led into
            if first < 0 or self._units[first][0] != phone:
                first = self._choose(rng, phones[index : index + 3], end - start, 1)
            second = first
            if index + 1 < len(wanted) and not self._leads_to(first, phones[index + 1]):
                second = self._choose(rng, phones[index : index + 3], end - start, 2)
                second = first if second < 0 else second
            place = second + 1 if 0 <= second < len(self._units) - 1 else -1
            if phone == _PAUSE:
                continue
            frames, size = slice(start, end), end - start
            if first < 0:  # the speaker never made this sound
                rows[frames], gains[frames] = model.rows[frames], model.gains[frames]
                continue
            (_, a, b), (_, c, d) = self._units[first], self._units[second]
            own = [
                a + (2 * n + 1) * (b - a) // (2 * size)
                if 2 * n < size
                else c + (2 * n + 1) * (d - c) // (2 * size)
                for n in range(size)
            ]
            ratio = (store.powers[model.rows[frames]].sum() + 1e-3) / (
                store.powers[own].sum() + 1e-3
            )
            rows[frames], gains[frames] = own, store.gains[own] * min(max(ratio**0.35, 0.3), 3)
        return model._replace(rows=rows, gains=gains)

    def _leads_to(self, place: int, phone: int) -> bool:
        return 0 <= place < len(self._units) - 1 and self._units[place + 1][0] == phone

    def _choose(self, rng: Generator, run: list[int], frames: int, least: int) -> int:
        """A unit that starts as much of `run` as possible. Of three, the nearest in length."""
        for size in range(len(run), least - 1, -1):
            if places := self._places.get(tuple(run[:size])):
                drawn = [places[int(draw * len(places))] for draw in rng.random(3).tolist()]
                return min(drawn, key=lambda p: abs(self._units[p][2] - self._units[p][1] - frames))
        return -1


def _with_pauses(timed: NDArray) -> list[tuple[int, int, int]]:
    units, end = [], -1
    for phone, start, after in timed.tolist():
        if start > end:
            units.append((_PAUSE, start, start))
        units.append((phone, start, after))
        end = after
    return [*units, (_PAUSE, end, end)]


def waveform(store: Store, speech: Speech) -> NDArray[np.float32]:
    return _overlap_and_add(store.samples, speech.rows, speech.gains, _RISE)


@njit(cache=True, fastmath=True)
def _overlap_and_add(samples: NDArray, rows: NDArray, gains: NDArray, rise: NDArray) -> NDArray:
    """WSOLA: each frame is shifted a little, to where it best continues the one before."""
    size, margin = FRAME_SHIFT, FRAME_LENGTH // 2 - FRAME_SHIFT
    out = np.zeros(len(rows) * size + FRAME_LENGTH - size, np.float32)
    tail, near = np.empty(size, np.float32), np.empty(size + 2 * _REACH, np.float32)
    source = -10 * size
    for frame in range(len(rows)):
        nominal, natural = rows[frame] * size + margin, source + size
        source = natural if abs(natural - nominal) <= _REACH else nominal
        if frame and source != natural:
            tail[:] = samples[natural : natural + size]
            near[:] = samples[nominal - _REACH : nominal + _REACH + size]
            best = np.float32(0)
            for shift in range(2 * _REACH):
                stretch = near[shift : shift + size]
                product = power = np.float32(1e-3)
                for i in range(size):
                    product += tail[i] * stretch[i]
                    power += stretch[i] * stretch[i]
                if product * abs(product) > best * power:
                    best, source = product * product / power, nominal - _REACH + shift
        target, grain = out[frame * size + margin :], samples[source : source + 2 * size]
        for i in range(size):
            target[i] += gains[frame] * rise[i] * grain[i]
            target[size + i] = gains[frame] * (1 - rise[i]) * grain[size + i]
    return out
