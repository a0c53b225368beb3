"""Acoustic models, by the `kind` that a model file names."""

from digitwire_server.acoustic.base import AcousticModel
from digitwire_server.acoustic.gmm import GmmModel
from digitwire_server.acoustic.neural import NeuralModel

KINDS: dict[str, type[AcousticModel]] = {model.kind: model for model in (GmmModel, NeuralModel)}
