"""Kokoro-82M v1.0 on one thread, whole or without the vocoder that takes most of its time."""

import json
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnx
import onnxruntime
import soxr
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from onnx.utils import Extractor

from digitwire_shared.frontend import SAMPLE_RATE

_REPOSITORY = "onnx-community/Kokoro-82M-v1.0-ONNX"
_RATE = 24000
# The corpus's development voices, and those that are kept for testing releases.
_HELD_OUT = "af_nova am_liam bf_lily bm_daniel af_sarah am_eric bf_alice bm_lewis hf_beta"
_INNER = {
    "/decoder/decoder/decode.3/Div_4_output_0": 3,  # with each one's rank
    "/encoder/Squeeze_output_0": 2,
    "/encoder/Clip_output_0": 2,
}


class Said(NamedTuple):
    hidden: NDArray[np.float32]  # [frames, 512] at 80 a second, which the vocoder reads
    pitch: NDArray[np.float32]  # [frames] in Hz
    lengths: NDArray[np.int64]  # [tokens] in frames
    samples: NDArray[np.float32] | None  # at 8 kHz


@cache
def voices() -> dict[str, NDArray[np.float32]]:
    """Each one's style [phonemes - 1, 256]: 128 values of timbre, then 128 of prosody."""
    paths = sorted(Path(os.environ["KOKORO_VOICES"]).glob("*.bin"))
    kept = [path for path in paths if path.stem not in _HELD_OUT.split()]
    return {path.stem: np.fromfile(path, np.float32).reshape(-1, 256) for path in kept}


@cache
def vocabulary() -> dict[str, int]:
    tokenizer = Path(hf_hub_download(_REPOSITORY, "tokenizer.json"))
    return json.loads(tokenizer.read_text())["model"]["vocab"]


@cache
def _session(whole: bool) -> onnxruntime.InferenceSession:
    model = onnx.load(hf_hub_download(_REPOSITORY, "onnx/model.onnx"))
    model.graph.input[2].type.tensor_type.shape.dim[0].dim_param = "tokens"  # a speed for each
    del model.graph.value_info[:]
    for name, rank in _INNER.items():
        info = onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [None] * rank)
        model.graph.value_info.append(info)
    inputs = [given.name for given in model.graph.input]
    model = Extractor(model).extract_model(inputs, [*_INNER, *["waveform"] * whole])
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    return onnxruntime.InferenceSession(model.SerializeToString(), options)


def say(phonemes: str, style: NDArray, speeds: NDArray, whole: bool) -> Said:
    """`speeds` has one for each phoneme, and for the silence at each end."""
    tokens = np.array([[0, *map(vocabulary().__getitem__, phonemes), 0]])
    inputs = {"input_ids": tokens, "style": style[None], "speed": speeds.astype(np.float32)}
    hidden, pitch, lengths, *audio = _session(whole).run(None, inputs)
    samples = soxr.resample(audio[0].ravel(), _RATE, SAMPLE_RATE) if whole else None
    return Said(hidden[0].T, pitch[0], 2 * lengths[0].astype(np.int64), samples)
