"""Acoustic models, by the `kind` that a model file names."""

from digitwire_server.acoustic.base import AcousticModel
from digitwire_server.acoustic.blocks import BlockModel
from digitwire_server.acoustic.compact import CompactModel, TransformedCompactModel
from digitwire_server.acoustic.discrete import DiscreteModel, TiedPosteriorModel
from digitwire_server.acoustic.gmm import GmmModel
from digitwire_server.acoustic.neural import NeuralModel
from digitwire_server.acoustic.streams import StreamsModel

_MODELS: tuple[type[AcousticModel], ...] = (
    GmmModel,
    NeuralModel,
    BlockModel,
    DiscreteModel,
    TiedPosteriorModel,
    CompactModel,
    TransformedCompactModel,
    StreamsModel,
)
KINDS = {model.kind: model for model in _MODELS}
