"""An utterance is heard again, once the speaker's level is known, if it began faintly, is a close
call, or may have lost a digit. Faint talk passes for the speaker until the speaker starts."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from numpy.typing import NDArray

from digitwire_server.acoustic.blocks import STRIDE
from digitwire_server.frames import Frames, Packet, decode_packets
from digitwire_server.model import Model
from digitwire_server.recognition.hearing import Hearing, Levels, pooled, ramp
from digitwire_server.recognition.lost_digits import likeness, suspects
from digitwire_server.search.search import TimedWord

_KEPT_PACKETS = 120
# In full-rate frames.
_KEPT_FRAMES = 3000
_OPENING = 30
_MARGIN = 25  # before the speech
_LOST_WORD = 60  # the same, to take in what is left of an eaten word
_SUDDEN = 4
_STUMP = 32, 16  # what is left of a word: enough, and too little
_UNHEARD = 70, 15  # from the opening to the first word: room for a beep, and only for a stump
# In log energy under the loudest speech, where 1 is 4.3 dB.
_SOFT, _FAINT, _NOT_THE_SPEAKER = 2.5, 3.7, 5.3
_WEAK, _STRONG = 7.0, 3.5  # of a sound's first moments
_DEAD = 3.0  # a log energy: digital silence, or a closed gate
_BLURRED = 4  # from this D on, too much plain talk sounds like digits
_CLOSE_CALL = 5.0  # the best string's lead


class Look(NamedTuple):
    hearing: Hearing
    times: NDArray
    scores: NDArray  # [times, outputs]


class SecondLook:
    """Keeps a stream's latest packets, and knows when they deserve a second look."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._packets: deque[Packet] = deque(maxlen=_KEPT_PACKETS)

    def keep(self, packets: Sequence[Packet]) -> None:
        self._packets += packets
        if packets:
            self._forget(packets[-1].first_frame - _KEPT_FRAMES)

    def _forget(self, time: int) -> None:
        """What lies before it."""
        packets = self._packets
        while packets and packets[0].first_frame + packets[0].step * (packets[0].size - 1) < time:
            packets.popleft()

    def reconsider(
        self,
        first: Hearing,
        span: tuple[int, int, int, int],
        origin: int,
        hear: Callable[[Frames, Frames], Look],
    ) -> Hearing:
        """`span` holds the times of the utterance's start, its speech's start and end, and its
        end; `origin` is that of the first block. `hear` takes the speech, and what to search."""
        start, begins, ends, end = span
        is_kept = begins < ends and self._packets and self._packets[0].first_frame <= begins
        frames = decode_packets(self._model.codec, self._packets) if is_kept else None
        self._forget(end)
        if frames is None:
            return first
        times, energies = frames.times, frames.vectors[:, -1]
        bounds = max(start, begins - _MARGIN), begins, begins + _OPENING, ends, end
        before, begun, opened, spoken, ended = times.searchsorted(bounds).tolist()
        if begun in (opened, spoken):
            return first
        peak, hearing = energies[begun:spoken].max(), first
        if opened < spoken and energies[begun:opened].max() < peak - _FAINT:
            onset = times[begun + (energies[begun:spoken] > peak - _NOT_THE_SPEAKER).argmax()]
            before = max(before, int(times.searchsorted(onset - _MARGIN)))
            hearing = hear(
                *(frames.select(slice(before, last)) for last in (spoken, ended))
            ).hearing
        step = int(frames.steps[begun])
        if self._model.tuning.looks_twice and (
            _is_close_call(hearing) or self._suspects(hearing, step)
        ):
            # Blocks that straddle the first look's make other mistakes.
            skipped = int(((times[before:][:STRIDE] - origin) % STRIDE == STRIDE // 2).argmax())
            speech, rest = slice(before, spoken), slice(min(before + skipped, ended - 1), ended)
            second = hear(frames.select(speech), frames.select(rest))
            hearing = pooled(hearing, second.hearing, self._model.tuning.rival_beam)
            silence = int(self._model.topology.outputs[-1])
            lost = likeness(self._suspects(hearing, step), second.times, second.scores, silence)
            hearing = hearing._replace(lost_digit=lost)
        if not (answers := hearing.answers):
            return hearing
        own = slice(int(times.searchsorted(max(start, begins - _LOST_WORD))), ended)
        return hearing._replace(levels=_levels(times[own], energies[own], peak, answers[0].words))

    def _suspects(self, hearing: Hearing, step: int) -> list[TimedWord]:
        answers = hearing.answers
        return suspects(answers[0], self._model.words) if answers and step < _BLURRED else []


def _is_close_call(hearing: Hearing) -> bool:
    best, *rivals = hearing.hypotheses
    return bool(rivals and hearing.answers) and best.score - rivals[0].score < _CLOSE_CALL


def _levels(times: NDArray, energies: NDArray, peak: float, words: list[TimedWord]) -> Levels:
    levels = energies - peak
    edges = times.searchsorted((*words[0][1:3], *words[-1][1:3])).tolist()
    ends = levels[edges[0] : edges[1]], levels[edges[2] : edges[3]]
    first, last = (-float(word.max(initial=-_NOT_THE_SPEAKER)) for word in ends)
    abrupt = 0.0
    if 0 < (opens := int((energies >= _DEAD).argmax())) < edges[1]:
        after = max(opens + 1, int(times.searchsorted(times[opens - 1] + _SUDDEN, "right")))
        _, start, end, _ = words[0]
        # A long word is still known without its start. A stump is misheard, or goes unheard.
        if start > times[after - 1]:
            stump = ramp(start - times[opens], *_UNHEARD)
        else:
            stump = ramp(end - times[opens], *_STUMP)
        abrupt = stump * ramp(-float(levels[opens:after].max()), _WEAK, _STRONG)
    faint = ramp(max(first, last), _SOFT, _NOT_THE_SPEAKER)
    # Against the string itself, since a tone or a knock beside it may hold the peak.
    loudest = float(levels[edges[0] : edges[3]].max(initial=-first))
    return Levels(abrupt, faint, ramp(first + loudest, _SOFT, _FAINT))
