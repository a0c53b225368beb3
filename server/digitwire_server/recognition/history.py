"""A stream's latest packets, from which an utterance's frames are taken when it ends."""

from collections import deque
from collections.abc import Sequence

from digitwire_server.frames import Frames, Packet, decode_packets
from digitwire_shared.codecs.base import Codec


class History:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._packets: deque[Packet] = deque()

    def keep(self, packets: Sequence[Packet]) -> None:
        self._packets += packets

    def forget_before(self, time: int) -> None:
        packets = self._packets
        while packets and packets[0].first_frame + packets[0].step * (packets[0].size - 1) < time:
            packets.popleft()

    def frames(self, start: int, end: int) -> Frames:
        """Those at the times [start, end). The earlier ones are forgotten."""
        self.forget_before(start)
        frames = decode_packets(self._codec, [p for p in self._packets if p.first_frame < end])
        return frames.between(start, end)
