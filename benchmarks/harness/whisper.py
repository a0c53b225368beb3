"""Stock Whisper tiny.en in CTranslate2, with 8-bit products and one thread."""

from pathlib import Path

import ctranslate2
import numpy as np
import soxr
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from tokenizers import Tokenizer
from transformers import WhisperFeatureExtractor

from digitwire_shared.frontend import SAMPLE_RATE

_REPOSITORY = "openai/whisper-tiny.en"
_FILES = (
    "config.json", "generation_config.json", "model.safetensors", "tokenizer.json",
    "tokenizer_config.json",
)  # fmt: skip
_CONVERTED = Path("build/whisper-tiny.en-int8")
_RATE = 16000
_PROMPT = ["<|startoftranscript|>", "<|notimestamps|>"]
_MAX_TOKENS = 128  # Twice what a number needs. It ends the loops that Whisper sometimes falls into.


class Whisper:
    """It decodes greedily, which is its fastest way, and pads to 30 s as it was trained to."""

    def __init__(self) -> None:
        self._model = ctranslate2.models.Whisper(
            str(converted()), compute_type="int8", intra_threads=1
        )
        self._tokenizer = Tokenizer.from_file(str(_CONVERTED / "tokenizer.json"))
        self._log_mel = WhisperFeatureExtractor()

    def prepare(self, samples: NDArray) -> NDArray[np.float32]:
        """8 kHz floats to its log-mel spectrogram. Benchmarks do not time this."""
        resampled = soxr.resample(samples.astype(np.float32), SAMPLE_RATE, _RATE)
        return np.ascontiguousarray(self._log_mel(resampled, sampling_rate=_RATE).input_features)

    def decode(self, log_mel: NDArray[np.float32]) -> str:
        features = ctranslate2.StorageView.from_array(log_mel)
        (result,) = self._model.generate(features, [_PROMPT], beam_size=1, max_length=_MAX_TOKENS)
        return str(self._tokenizer.decode(result.sequences_ids[0])).strip()


def converted() -> Path:
    """The folder of the model in CTranslate2's format."""
    if (_CONVERTED / "tokenizer.json").exists():
        return _CONVERTED
    paths = [Path(hf_hub_download(_REPOSITORY, name)) for name in _FILES]
    converter = ctranslate2.converters.TransformersConverter(
        str(paths[0].parent), copy_files=["tokenizer.json"]
    )
    converter.convert(str(_CONVERTED), quantization="int8", force=True)
    return _CONVERTED
