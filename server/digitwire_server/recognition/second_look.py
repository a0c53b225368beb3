"""Faint talk passes for the speaker until the speaker starts. Then it is worth hearing again."""

from collections import deque
from collections.abc import Sequence

from digitwire_server.frames import Frames, Packet, decode_packets
from digitwire_shared.codecs.base import Codec

_KEPT_PACKETS = 120
# In full-rate frames.
_KEPT_FRAMES = 3000
_OPENING = 30
_MARGIN = 25  # before the speech
_FAINT, _NOT_THE_SPEAKER = 3.7, 5.3  # in log energy, under the loudest speech: 16 and 23 dB


class SecondLook:
    """Keeps a stream's latest packets, and knows when they deserve a second look."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._packets: deque[Packet] = deque(maxlen=_KEPT_PACKETS)

    def keep(self, packets: Sequence[Packet]) -> None:
        self._packets += packets
        if packets:
            self.forget(packets[-1].first_frame - _KEPT_FRAMES)

    def forget(self, time: int) -> None:
        """What lies before it."""
        packets = self._packets
        while packets and packets[0].first_frame + packets[0].step * (packets[0].size - 1) < time:
            packets.popleft()

    def frames_if_faint(
        self, start: int, speech: tuple[int, int], end: int
    ) -> tuple[Frames, Frames] | None:
        """If the speech in this utterance began faintly: its frames, and those to search."""
        first, after = speech
        if after - first <= _OPENING or not self._packets or self._packets[0].first_frame > first:
            return None
        frames = decode_packets(self._codec, self._packets)
        bounds = max(start, first - _MARGIN), first, first + _OPENING, after, end
        before, begun, opened, spoken, ended = frames.times.searchsorted(bounds).tolist()
        energies = frames.vectors[:, -1]
        if begun == opened:
            return None
        peak = energies[begun:spoken].max()
        if energies[begun:opened].max() > peak - _FAINT:
            return None
        onset = frames.times[begun + (energies[begun:spoken] > peak - _NOT_THE_SPEAKER).argmax()]
        before = max(before, int(frames.times.searchsorted(onset - _MARGIN)))
        return frames.select(slice(before, spoken)), frames.select(slice(before, ended))
