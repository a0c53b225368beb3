"""The C client's voice gate against the Python client's: starts missed, and noise sent."""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import c_client
from benchmarks.harness.tables import markdown_table
from digitwire_client.audio.conditioning.voice import bursts
from digitwire_shared.frontend import FRAME_RATE, FRAME_SHIFT, SAMPLE_RATE
from digitwire_training.common.channels import active_level
from digitwire_training.evaluation.sets import TestSet

SNRS = (20, 10, 5, 0)  # dB
LEAD = 3 * SAMPLE_RATE  # of noise, before and after the speech
HANGOVER = 1.3  # seconds


def passed(client: str, samples: NDArray) -> NDArray[np.bool_]:
    """For each 10 ms, whether the client's gate sends it."""
    mask = np.zeros(len(samples) // FRAME_SHIFT + 2, bool)
    if client != "python":
        frames = c_client.encode(client, samples, hangover_ms=round(HANGOVER * 1000))
        times = frames["index"][frames["step"] > 0]
        mask[times] = mask[times + 1] = True
    else:
        for frame, part, _ in bursts([samples.astype(np.float32)], HANGOVER):
            mask[frame : frame + len(part) // FRAME_SHIFT] = True
    return mask


def gates(speech: TestSet, noise: TestSet) -> None:
    rng, clients, rows = np.random.default_rng(0), ("python", "fixed"), []
    # The other noises hold a gate open, so that it could miss nothing.
    steady = TestSet("", [r for r in noise.recordings if r.speaker == "heavy-rain"])
    for snr in SNRS:
        late = dict.fromkeys(clients, 0)
        for recording in speech.recordings:
            clean = np.pad(recording.samples, LEAD)
            level = active_level(recording.samples)
            powers = np.resize(clean, (len(clean) // FRAME_SHIFT, FRAME_SHIFT)).var(axis=1)
            onset = np.argmax(powers > level / 100)
            around = steady.random_stretch(rng, len(clean))
            mixed = clean + around * (level / around.var() / 10 ** (snr / 10)) ** 0.5
            for client in clients:
                late[client] += not passed(client, mixed / max(1, abs(mixed).max()))[onset]
        rows.append(
            (f"Starts missed of {len(speech.recordings)}, in rain at {snr} dB", *late.values())
        )
    for recording in noise.recordings:
        seconds = len(recording.samples) // FRAME_SHIFT // FRAME_RATE
        shares = (f"{passed(client, recording.samples).mean():.0%}" for client in clients)
        rows.append((f"Sent of {recording.speaker}, {seconds} s", *shares))
    print(markdown_table(("Voice gate", "Python", "C"), *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    corpus = parser.parse_args().corpus
    gates(*(TestSet.read(corpus / f"dev-{name}.jsonl") for name in ("phones", "noise")))
