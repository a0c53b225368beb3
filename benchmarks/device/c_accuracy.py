"""Digit errors of the C client's two builds, against the Python client's."""

import argparse
import sys
from pathlib import Path

import numpy as np
import soxr
from numpy.typing import NDArray

from benchmarks.harness import c_client
from benchmarks.harness.tables import markdown_table
from digitwire_client.audio.blocks import Recording
from digitwire_client.audio.conditioning.conditioner import Conditioner
from digitwire_client.transport.calling.encoder import Encoder
from digitwire_server.model import DEFAULT_MODEL, load_model
from digitwire_shared.codecs import default_codec
from digitwire_shared.codecs.base import Codec
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.sets import TestSet, standard_sets

BUILDS = ("float", "fixed")
CONDITIONS = {  # (label, channel, the microphone's rate)
    "plain": ("As recorded", None, SAMPLE_RATE),
    "quiet": ("30 dB quieter", "quiet", SAMPLE_RATE),
    "clipped": ("Clipped by 20 dB", "clipped", SAMPLE_RATE),
    "wide": ("At 16 kHz", None, 16_000),
}


class Sent(TestSet):
    """What one client makes of each recording, as 16-bit audio at `rate`."""

    def __init__(self, test_set: TestSet, client: str, rate: int) -> None:
        super().__init__(test_set.name, test_set.recordings)
        self.client, self.rate = client, rate

    def encoded(self, codec: Codec, step: int) -> list[pb.Frames]:
        return [self.message(recording.samples, codec, step) for recording in self.recordings]

    def message(self, samples: NDArray, codec: Codec, step: int) -> pb.Frames:
        if self.rate != SAMPLE_RATE:
            samples = soxr.resample(samples, SAMPLE_RATE, self.rate)
        if self.client in BUILDS:
            frames = c_client.encode(self.client, samples, self.rate, step)
            return pb.Frames(step=step, count=len(frames), payload=c_client.payload(frames))
        block = (c_client.pcm(samples) / np.float32(32768))[:, None]
        parts = Conditioner(trim_end=True).run(Recording(self.rate, iter([block])))
        return Encoder(codec).encode(np.concatenate([[], *parts]), step, last=True)


def main(corpus: Path, model_name: str, conditions: list[str]) -> None:
    model = load_model(model_name)
    if model.codec.hash != default_codec().hash:
        raise SystemExit("the C client's tables are for the default codec, and this model is not")
    whole = TestSet("", [r for one in standard_sets(corpus).values() for r in one.recordings])
    rows = []
    for label, channel, rate in map(CONDITIONS.get, conditions):
        test_set = whole.through(channel) if channel else whole
        errors = [decode(model, Sent(test_set, c, rate)).errors() for c in ("python", *BUILDS)]
        python, *others = (sum(one.by_kind) for one in errors)
        rows.append((label, python, *(f"{n} ({n / python - 1:+.1%})" for n in others)))
        print(*rows[-1], file=sys.stderr)
    header = f"Errors in {errors[0].words:,} digits", "Python", "C, float", "C, fixed point"
    print(markdown_table(header, *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", default=DEFAULT_MODEL)
    parser.add_argument("--conditions", nargs="+", choices=CONDITIONS, default=list(CONDITIONS))
    given = parser.parse_args()
    main(given.corpus, given.model, given.conditions)
