"""Utterances as ready-made messages, so that a simulated device computes nothing."""

import random
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import soundfile
from numpy.typing import NDArray

from digitwire_shared.bitstream import pack
from digitwire_shared.codecs.base import Codec
from digitwire_shared.frontend import FRAME_SHIFT, SAMPLE_RATE, compute_features
from digitwire_shared.manifest import Utterance, read_manifest
from digitwire_shared.manifest_audio import load_samples
from digitwire_shared.sample import SAMPLE_DIGITS, SAMPLE_PATH
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.vocabulary import symbol_of

MAX_UTTERANCES = 500  # More of a manifest's rows would only lengthen the encoding.


class Message(NamedTuple):
    request: bytes
    payload_bits: int


class Speech(NamedTuple):
    symbols: tuple[str, ...]  # the right answer: numerals, a point, or a custom model's words
    seconds: float
    message_frames: int  # at the full rate
    # By D. Message i covers the same time at every D, so a device can switch between any two.
    messages: dict[int, list[Message]]


def load_speech(
    manifest: Path | None, codec: Codec, steps: Iterable[int], message_frames: int, seed: int
) -> list[Speech]:
    encoded = partial(encode, codec=codec, steps=list(steps), message_frames=message_frames)
    if manifest is None:
        return [encoded(soundfile.read(SAMPLE_PATH)[0], tuple(SAMPLE_DIGITS))]
    rows = read_manifest(manifest)
    rows = random.Random(seed).sample(rows, min(len(rows), MAX_UTTERANCES))
    return [encoded(load_samples(row), _symbols(row)) for row in rows]


def _symbols(row: Utterance) -> tuple[str, ...]:
    return tuple(map(symbol_of, row.words) if row.digits is None else row.digits)


def encode(
    samples: NDArray, symbols: tuple[str, ...], codec: Codec, steps: list[int], message_frames: int
) -> Speech:
    features = compute_features(samples, codec.filterbank, 1)
    count = max(1, -(-len(samples) // (FRAME_SHIFT * message_frames)))
    messages: dict[int, list[Message]] = {}
    for step in steps:
        codes = codec.quantizer()(features[::step], step)
        edges = [-(-index * message_frames // step) for index in range(count + 1)]
        messages[step] = []
        for index in range(count):
            part = codes[edges[index] : edges[index + 1]]
            frames = pb.Frames(
                first_frame=edges[index] * step,
                step=step,
                count=len(part),
                payload=pack(part, codec.field_bits),
                end_of_utterance=index == count - 1,
            )
            request = pb.RecognizeRequest(frames=frames).SerializeToString()
            messages[step].append(Message(request, len(part) * codec.bits_per_frame))
    return Speech(symbols, max(len(samples), FRAME_SHIFT) / SAMPLE_RATE, message_frames, messages)
