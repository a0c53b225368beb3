"""A session's received frames: checked on arrival, and queued until the next batch."""

from collections import deque

from digitwire_server.frames import Frames, Packet, decode_packets
from digitwire_server.recognition.options import Options
from digitwire_shared.bitstream import check_payload
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import InputError, LimitError
from digitwire_shared.frontend import FRAME_RATE, check_step
from digitwire_shared.v1 import recognizer_pb2 as pb

_MAX_FRAME_INDEX = 1 << 48  # leaves room for a Unix time in frames, and stays exact as a float
_PIECE = 256  # frames; a multiple of 8, so that pieces of any codec's payload are whole bytes


def packet_of(message: pb.Frames, bits_per_frame: int) -> Packet:
    packet = Packet(message.first_frame, message.step, message.count, message.payload)
    check_payload(packet.payload, packet.size, bits_per_frame)
    if packet.size:
        check_step(packet.step)
        if packet.first_frame > _MAX_FRAME_INDEX:
            raise InputError(f"first_frame is over {_MAX_FRAME_INDEX}")
    return packet


def decode_frames(codec: Codec, message: pb.Frames) -> Frames:
    packet = packet_of(message, codec.bits_per_frame)
    return decode_packets(codec, [packet] if packet.size else [])


class Inbox:
    def __init__(self, bits_per_frame: int, options: Options) -> None:
        self.queue: deque[Packet | None] = deque()  # None ends an utterance
        self.queued_frames = 0
        self.closed = False
        self._bits_per_frame, self._options = bits_per_frame, options
        self._last_time = -1
        self._utterance_start: int | None = None
        self._ended_any = False

    def add(self, message: pb.Frames) -> None:
        packet = packet_of(message, self._bits_per_frame)
        if packet.size:
            self._place_in_time(packet)
            self.queued_frames += packet.size
            self.queue += [packet] if packet.size <= _PIECE else self._pieces(packet)
        if message.end_of_utterance:
            self._end_utterance()

    def close(self) -> None:
        if not self.closed and (self._utterance_start is not None or not self._ended_any):
            self._end_utterance()
        self.closed = True

    def take(self, max_frames: int) -> tuple[list[Packet], int, bool]:
        """(packets, their frame count, whether an utterance ends after them)."""
        packets: list[Packet] = []
        count, queue = 0, self.queue
        while queue and (count < max_frames or queue[0] is None):
            packet = queue.popleft()
            if packet is None:
                self.queued_frames -= count
                return packets, count, True
            packets.append(packet)
            count += packet.size
        self.queued_frames -= count
        return packets, count, False

    def _place_in_time(self, packet: Packet) -> None:
        options, first = self._options, packet.first_frame
        if first <= self._last_time:
            raise InputError(f"frame {first} comes after frame {self._last_time}: time must rise")
        gap = first - self._last_time
        if self._utterance_start is not None and gap > max(options.max_gap_frames, packet.step):
            if not options.continuous:
                raise LimitError(
                    f"a gap of {gap / FRAME_RATE:g} s between frames is over the limit of "
                    f"{options.max_gap_frames / FRAME_RATE:g} s"
                )
            self._end_utterance()
        if self._utterance_start is None:
            self._utterance_start = first
        self._last_time = first + (packet.size - 1) * packet.step
        length = self._last_time - self._utterance_start
        if length > options.max_utterance_frames and not options.continuous:
            raise LimitError(
                f"the utterance is longer than {options.max_utterance_frames / FRAME_RATE:g} s: "
                "use continuous recognition for long audio"
            )

    def _pieces(self, packet: Packet) -> list[Packet]:
        size = _PIECE * self._bits_per_frame // 8
        return [
            Packet(
                packet.first_frame + start * packet.step,
                packet.step,
                min(_PIECE, packet.size - start),
                packet.payload[index * size : (index + 1) * size],
            )
            for index, start in enumerate(range(0, packet.size, _PIECE))
        ]

    def _end_utterance(self) -> None:
        self.queue.append(None)
        self._utterance_start, self._ended_any = None, True
