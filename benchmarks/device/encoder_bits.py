"""Write the codes of audio files on one machine, and compare them on another.

python benchmarks/device/encoder_bits.py write|compare CODES.npz AUDIO_FILE...
"""

import platform
import sys

import numpy as np

from digitwire_client.audio.sources import file_audio
from digitwire_client.transport.calling.encoder import Encoder
from digitwire_shared.bitstream import unpack
from digitwire_shared.codecs import default_codec


def codes_of(path: str) -> np.ndarray:
    codec = default_codec()
    frames = Encoder(codec).encode(np.concatenate(list(file_audio(path))), step=1, last=True)
    return unpack(frames.payload, frames.count, codec.field_bits)


if __name__ == "__main__":
    action, store, *paths = sys.argv[1:]
    codes = [codes_of(path) for path in paths]
    if action == "write":
        np.savez(store, *codes)
    else:
        for path, here, there in zip(paths, codes, np.load(store).values(), strict=True):
            differing = (here != there).any(axis=1).sum()
            print(f"{platform.machine()}: {differing} of {len(here):,} frames differ: {path}")
