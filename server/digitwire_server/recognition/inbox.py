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
_WHOLE_BYTES = 8  # So many frames of any codec fill whole bytes.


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
        # Each packet comes with the gap before it, in full-rate frames. None ends an utterance.
        self.queue: deque[tuple[int, Packet] | None] = deque()
        self.queued_frames = 0
        self.queued_span = 0  # full-rate frames, gaps included, which the work follows
        self.closed = False
        self._bits_per_frame, self._options = bits_per_frame, options
        self._last_time = -1
        self._utterance_start: int | None = None
        self._ended_any = False

    def add(self, message: pb.Frames) -> None:
        packet = packet_of(message, self._bits_per_frame)
        if packet.size:
            gap = self._place_in_time(packet)
            self.queued_frames += packet.size
            self.queued_span += gap + packet.size * packet.step
            self.queue.append((gap, packet))
        if message.end_of_utterance:
            self._end_utterance()

    def close(self) -> None:
        if not self.closed and (self._utterance_start is not None or not self._ended_any):
            self._end_utterance()
        self.closed = True

    def take(self, max_span: int) -> tuple[list[Packet], int, bool]:
        """Returns (packets, their frame count, whether an utterance ends after them).

        They span at most `max_span` full-rate frames with their gaps, but a few are always taken.
        """
        packets: list[Packet] = []
        queue, room = self.queue, max_span
        while queue and (first := queue[0]):
            gap, packet = first
            fitting = (room - gap) // packet.step
            if fitting < packet.size:
                fitting -= fitting % _WHOLE_BYTES
                if fitting <= 0 and packets:
                    break
                fitting = max(fitting, _WHOLE_BYTES)
            if fitting < packet.size:
                packet, rest = self._split(packet, fitting)
                queue[0] = 0, rest
            else:
                queue.popleft()
            packets.append(packet)
            room -= gap + packet.size * packet.step
        count, ends = sum(packet.size for packet in packets), bool(queue) and queue[0] is None
        self.queued_frames -= count
        self.queued_span -= max_span - room
        if ends:
            queue.popleft()
        return packets, count, ends

    def _place_in_time(self, packet: Packet) -> int:
        """Returns how many full-rate frames of its utterance are missing before it."""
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
            self._utterance_start, gap = first, 0
        self._last_time = first + (packet.size - 1) * packet.step
        length = self._last_time - self._utterance_start
        if length > options.max_utterance_frames and not options.continuous:
            raise LimitError(
                f"the utterance is longer than {options.max_utterance_frames / FRAME_RATE:g} s: "
                "use continuous recognition for long audio"
            )
        return max(0, gap - packet.step)

    def _split(self, packet: Packet, count: int) -> tuple[Packet, Packet]:
        first, step, size, payload = packet
        cut = count * self._bits_per_frame // 8
        rest = Packet(first + count * step, step, size - count, payload[cut:])
        return Packet(first, step, count, payload[:cut]), rest

    def _end_utterance(self) -> None:
        self.queue.append(None)
        self._utterance_start, self._ended_any = None, True
