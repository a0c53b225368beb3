"""The listener's encoder in our kernels, in onnxruntime and in CTranslate2: 8 bits, one thread.

The encoder is most of the second pass. Its time does not depend on the weights' values, so all
three have Whisper's. CTranslate2 can run only Whisper's own shape, which has no bridge and keeps 50
rows a second in every layer.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import ctranslate2
import numpy as np
import onnxruntime
import torch
from numpy.typing import NDArray
from onnxruntime.quantization import quantize_dynamic
from torch import Tensor, nn

from benchmarks.harness.tables import markdown_table
from benchmarks.harness.timing import median_seconds
from benchmarks.harness.whisper import converted
from digitwire_server.listener import kernels
from digitwire_server.listener.inputs import WIDTH
from digitwire_server.listener.shape import MELS
from digitwire_server.listener.weights import weights_of
from digitwire_training.listener import rounded_layers
from digitwire_training.listener.export import listener_of
from digitwire_training.listener.network import Network
from digitwire_training.listener.whisper import whisper_tiny

_ROWS, _ROUNDS = 250, 30  # 5 s of speech


class _Encoding(nn.Module):
    """What `kernels.encode` does."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, inputs: Tensor) -> list[Tensor]:
        encoded = self.network.encoder(self.network.bridge(inputs), [_ROWS])
        attentions = [layer.encoder_attn for layer in self.network.decoder.layers]
        sound = [project(encoded) for own in attentions for project in (own.k_proj, own.v_proj)]
        return [*sound, self.network.marker(encoded)]


def in_onnxruntime(network: Network, inputs: NDArray) -> Callable[[], object]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    with tempfile.TemporaryDirectory() as folder:
        exact, rounded = Path(folder) / "exact.onnx", Path(folder) / "rounded.onnx"
        with patch.object(rounded_layers, "_linear", nn.functional.linear):
            given = (torch.from_numpy(inputs),)
            torch.onnx.export(_Encoding(network), given, exact, input_names=["rows"], dynamo=False)
        quantize_dynamic(exact, rounded)
        return partial(onnxruntime.InferenceSession(rounded, options).run, None, {"rows": inputs})


def in_ctranslate2() -> Callable[[], object]:
    model = ctranslate2.models.Whisper(str(converted()), compute_type="int8", intra_threads=1)
    mels = np.zeros((1, MELS, 2 * _ROWS), np.float32)
    return lambda: model.encode(ctranslate2.StorageView.from_array(mels))


def main() -> None:
    start = whisper_tiny(())
    network = Network(start.weights, [0])
    inputs = np.random.default_rng(0).normal(size=(_ROWS, WIDTH)).astype(np.float32)
    weights = weights_of(listener_of(network.arrays(), start.pieces).arrays)
    runs = {
        "Ours": partial(
            kernels.encode, inputs, weights.front, weights.encoder, weights.cross, weights.marker
        ),
        "onnxruntime": in_onnxruntime(network, inputs),
        "CTranslate2": in_ctranslate2(),
    }
    costs = median_seconds(runs, _ROUNDS)
    rows = [(name, f"{1000 * s:.1f}", f"{s / costs['Ours']:.2f}") for name, s in costs.items()]
    print(markdown_table(("Runtime", "CPU ms for 5 s", "Against ours"), *rows))


if __name__ == "__main__":
    main()
