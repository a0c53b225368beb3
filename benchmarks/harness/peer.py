"""PocketSphinx 5 on a digit loop, with the TIDIGITS model of Debian's pocketsphinx-testdata."""

from pathlib import Path

import numpy as np
import soxr
from numpy.typing import NDArray
from pocketsphinx import Decoder

from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.vocabulary import NUMERALS

TIDIGITS = Path("/usr/share/pocketsphinx/test/data/tidigits")
_RATE = 16000
_WIDE_BEAMS = {"beam": 1e-100, "wbeam": 1e-80, "pbeam": 1e-100}


class PocketSphinx:
    def __init__(self, accurate: bool = True) -> None:
        if not TIDIGITS.is_dir():
            raise SystemExit("the PocketSphinx model is missing: install pocketsphinx-testdata")
        self._decoder = Decoder(
            hmm=str(TIDIGITS / "hmm"),
            dict=str(TIDIGITS / "lm" / "tidigits.dic"),
            lm=None,
            samprate=_RATE,
            loglevel="FATAL",
            wip=1e-4,
            bestpath=False,
            **(_WIDE_BEAMS if accurate else {}),
        )
        grammar = f"#JSGF V1.0; grammar digits; public <digits> = ({' | '.join(NUMERALS)})+;"
        self._decoder.add_jsgf_string("digits", grammar)
        self._decoder.activate_search("digits")

    @staticmethod
    def prepare(samples: NDArray) -> bytes:
        """8 kHz floats to the 16 kHz PCM that it wants. Benchmarks do not time this."""
        resampled = soxr.resample(samples.astype(np.float32), SAMPLE_RATE, _RATE)
        return np.clip(np.round(resampled * 32768), -32768, 32767).astype("<i2").tobytes()

    def decode(self, pcm: bytes) -> list[str]:
        self._decoder.start_utt()
        self._decoder.process_raw(pcm, full_utt=True)
        self._decoder.end_utt()
        hypothesis = self._decoder.hyp()
        return hypothesis.hypstr.lower().split() if hypothesis else []

    def recognise(self, samples: NDArray) -> list[str]:
        return self.decode(self.prepare(samples))
