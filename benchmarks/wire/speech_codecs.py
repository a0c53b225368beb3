"""Digit error if the device sent compressed audio instead. Needs opus-tools and codec2."""

import argparse
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy.model_card import STRINGS
from benchmarks.harness.tables import markdown_table, with_interval
from digitwire_server.model import load_model
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.sets import TestSet, standard_sets

OPUS = (
    "opusenc --quiet --speech --bitrate 6 --hard-cbr --raw --raw-rate 8000 --raw-chan 1 - -",
    "opusdec --quiet --no-dither --rate 8000 - -",
)
CODECS = {  # (bit/s, the commands from 8 kHz PCM back to it)
    "Opus": (6000, OPUS),
    "Codec2 2400": (2400, ("c2enc 2400 - -", "c2dec 2400 - -")),
    "Codec2 1200": (1200, ("c2enc 1200 - -", "c2dec 1200 - -")),
}
TAIL = 640  # samples after each recording, more than Codec2's delay


def through(test_set: TestSet, commands: tuple[str, ...]) -> TestSet:
    """As one stream, which spares thousands of processes."""
    padded = [np.pad(recording.samples, (0, TAIL)) for recording in test_set.recordings]
    data = np.clip(np.concatenate(padded) * 32768, -32768, 32767).astype("<i2").tobytes()
    for command in commands:
        data = subprocess.run(command.split(), input=data, capture_output=True, check=True).stdout
    parts = np.split(np.frombuffer(data, "<i2") / 32768, np.cumsum(list(map(len, padded)))[:-1])
    pairs = zip(test_set.recordings, parts, strict=True)
    return TestSet("", [replace(r, samples=part[: -TAIL // 2]) for r, part in pairs])


def main(corpus: Path) -> None:
    model, sets = load_model("tdnn"), standard_sets(corpus)
    strings = [r for name in STRINGS for r in sets[name].recordings]
    both = TestSet("clean", strings), sets["dev-noisy"]

    def row(label: str, bits: int, versions: tuple[TestSet, ...], step: int) -> tuple[str, ...]:
        errors = (with_interval(decode(model, one, step).errors()) for one in versions)
        return label, f"{bits:,}", *errors

    rows = [row(f"digitwire, D={step}", 4400 // step, both, step) for step in (2, 4)]
    for name, (bits, commands) in CODECS.items():
        rows.append(row(name, bits, tuple(through(one, commands) for one in both), 2))
    print(markdown_table(("Sent as", "Payload, bit/s", "Clean strings", "dev-noisy"), *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    main(parser.parse_args().corpus)
