"""Faint talk passes for the speaker until the speaker starts. Then it is worth hearing again."""

from collections import deque
from collections.abc import Sequence

from digitwire_server.acoustic.blocks import BlockModel
from digitwire_server.acoustic.base import Arrays
from digitwire_server.frames import Packet, decode_packets
from digitwire_server.search.search import Search
from digitwire_shared.codecs.base import Codec

_KEPT_FRAMES = 3000  # full-rate ones
_KEPT_PACKETS = 250
_OPENING_FRAMES = 30
_MARGIN_FRAMES = 40  # before the speech
_FAINT = 3.7  # in log energy under the loudest speech: 16 dB


class SecondLook:
    """Keeps the latest packets of a stream."""

    def __init__(self, codec: Codec, acoustic: BlockModel, profile: Arrays | None) -> None:
        self._codec, self._acoustic, self._profile = codec, acoustic, profile
        self._packets: deque[Packet] = deque(maxlen=_KEPT_PACKETS)

    def keep(self, packets: Sequence[Packet]) -> None:
        self._packets += packets
        while packets and self._packets[0].end < packets[-1].end - _KEPT_FRAMES:
            self._packets.popleft()

    def forget(self, end: int) -> None:
        while self._packets and self._packets[0].end <= end:
            self._packets.popleft()

    def search_again(self, search: Search, speech: tuple[int, int], start: int, end: int) -> bool:
        """If the `speech` of the utterance from `start` to `end` began faintly, run the search
        again, with the speaker's level known from the outset. All are in frames."""
        first, after = speech
        if after - first <= _OPENING_FRAMES or not self._packets:
            return False
        if self._packets[0].first_frame > first:
            return False
        frames = decode_packets(self._codec, self._packets)
        bounds = max(start, first - _MARGIN_FRAMES), first, first + _OPENING_FRAMES, after, end
        before, begun, opened, spoken, ended = frames.times.searchsorted(bounds)
        energies = frames.vectors[:, -1]
        if begun == opened or energies[begun:opened].max() > energies[begun:spoken].max() - _FAINT:
            return False
        stream = self._acoustic.open(self._profile)
        stream.expect(frames.select(slice(before, spoken)))
        times, inputs = stream.push(frames.select(slice(before, ended)), last=True)
        search.reset()
        search.advance(times, self._acoustic.score([stream], [inputs]), to_the_end=True)
        return True
