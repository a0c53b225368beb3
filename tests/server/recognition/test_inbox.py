import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from digitwire_server.recognition.inbox import Inbox
from digitwire_server.recognition.options import Options
from digitwire_shared.v1 import recognizer_pb2 as pb

MESSAGES = st.tuples(st.integers(0, 190), st.integers(1, 6), st.integers(1, 100), st.booleans())


@given(st.lists(MESSAGES, max_size=6), st.integers(1, 700))
def test_each_frame_is_taken_once_and_in_pieces_of_a_bounded_span(messages, most):
    inbox, time, sent, taken = Inbox(8, Options()), 0, [], []
    for gap, step, count, ends in messages:
        times = time + gap + step * np.arange(count)
        payload = bytes((times % 256).tolist())
        fields = {"step": step, "count": count, "payload": payload, "end_of_utterance": ends}
        inbox.add(pb.Frames(first_frame=int(times[0]), **fields))
        sent += [*zip(times, payload, strict=True)] + [None] * ends
        time = int(times[-1]) + 1
    while inbox.queue:
        before = inbox.queued_span
        packets, count, ends = inbox.take(most)
        frames = [
            (p.first_frame + i * p.step, p.payload[i]) for p in packets for i in range(p.size)
        ]
        assert count == len(frames) > 0
        assert frames[-1][0] - frames[0][0] < before - inbox.queued_span + 6 * len(packets)
        assert before - inbox.queued_span <= most or (len(packets) == 1 and count <= 8)
        taken += frames + [None] * ends
    assert taken == sent and inbox.queued_span == inbox.queued_frames == 0
