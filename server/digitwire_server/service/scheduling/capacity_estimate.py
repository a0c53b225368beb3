"""A first estimate of how many sessions fit on this machine, before any has come."""

import time
from statistics import median

import soundfile

from digitwire_server.model import Model
from digitwire_server.recognition.options import Options
from digitwire_server.recognition.session import Session, advance_first_pass
from digitwire_server.service.scheduling import constants
from digitwire_shared.bitstream import pack
from digitwire_shared.frontend import DEFAULT_STEP, FRAME_RATE, compute_features
from digitwire_shared.sample import SAMPLE_PATH
from digitwire_shared.v1 import recognizer_pb2 as pb

_SESSIONS = 10
_FRAMES = 12  # in a message


def estimate_capacity(model: Model) -> int:
    """Times a few sessions that say the bundled sample. The second pass gives way, so it is not
    counted."""
    codec = model.codec
    features = compute_features(soundfile.read(SAMPLE_PATH)[0], codec.filterbank, DEFAULT_STEP)
    codes = codec.quantizer()(features, DEFAULT_STEP)
    sessions = [Session(model, Options(partials=True)) for _ in range(_SESSIONS)]
    times = []
    for first in range(0, len(codes) - _FRAMES, _FRAMES):
        payload = pack(codes[first : first + _FRAMES], codec.field_bits)
        message = pb.Frames(
            first_frame=first * DEFAULT_STEP, step=DEFAULT_STEP, count=_FRAMES, payload=payload
        )
        start = time.thread_time()
        for session in sessions:
            session.feed(message)
        advance_first_pass(sessions, constants.SLICE_SPAN)
        times.append(time.thread_time() - start)
    message_seconds = _FRAMES * DEFAULT_STEP / FRAME_RATE
    return round(message_seconds / (median(times) / _SESSIONS + constants.TRANSPORT_SECONDS))
