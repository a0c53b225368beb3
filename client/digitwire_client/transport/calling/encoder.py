"""Conditioned samples to Frames messages."""

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.bitstream import pack
from digitwire_shared.codecs.base import Codec
from digitwire_shared.frontend import FRAME_SHIFT, FrontEnd
from digitwire_shared.v1 import recognizer_pb2 as pb

_PIECE = 256 * FRAME_SHIFT  # samples at a time, so that the temporaries stay in the cache


class Encoder:
    """Encodes one stream, whose first sample starts frame `first_frame`."""

    def __init__(self, codec: Codec, first_frame: int = 0) -> None:
        self._front_end = FrontEnd(codec.filterbank)
        self._quantize = codec.quantizer()
        self._field_bits, self._origin = codec.field_bits, first_frame

    def encode(self, samples: NDArray, step: int, last: bool = False) -> pb.Frames:
        """The frames that these samples complete. `last` ends the stream and its utterance."""
        front_end = self._front_end
        front_end.step = step
        first_frame = self._origin + front_end.next_frame
        parts = [
            self._quantize(front_end.push(samples[start : start + _PIECE])[1], step)
            for start in range(0, len(samples) or 1, _PIECE)
        ]
        if last:
            parts.append(self._quantize(front_end.flush()[1], step))
        codes = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return pb.Frames(
            first_frame=first_frame,
            step=step,
            count=len(codes),
            payload=pack(codes, self._field_bits),
            end_of_utterance=last,
        )
