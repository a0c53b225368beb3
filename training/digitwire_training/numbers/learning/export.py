"""The trained network and the lexicon become a model file's parts."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.block_weights import rounded
from digitwire_server.acoustic.blocks import BlockModel
from digitwire_server.acoustic.features import FeatureRecipe
from digitwire_server.model import Model
from digitwire_server.network.lexicon import LEXICON, TALK
from digitwire_server.network.topology import Topology
from digitwire_server.tuning import Tuning
from digitwire_shared.codecs.base import Codec
from digitwire_training.common.phones import MOVES, word_states
from digitwire_training.numbers import layout

_TUNING = Tuning(
    scales=(0.28, 0.4, 0.49, 0.56, 0.7, 0.8),
    word_penalties=(-2.0, -2.3, -1.8, -2.1, -1.2, -1.0),
    beam=14.5,
    rival_beam=7.0,
    sums_paths=True,  # as the loss does
)
_HESITATION_MOVES = (0.55, 0.45, 0.0)  # of the six states of "uh", which may be very short
_TALK_BONUS = -0.25
_SILENCE_BONUS = 0.75
_MORE_PLAIN_BONUS = 0.4  # than in training, where the voices are known and the phones clearer


def topology() -> Topology:
    words = [(w, layout.spelled(way)) for w, entry in LEXICON.items() for way in entry.sounds]
    states = [word_states(layout.outputs_of(phones)) for _, phones in words]
    hesitations = [index for index, (word, _) in enumerate(words) if word == "uh"]
    for index in hesitations:
        states[index] = states[index][::2]
    states.append([layout.TALK] * len(layout.TALK_MOVES))
    moves = np.tile(MOVES, (len(states), max(map(len, states)), 1))
    moves[hesitations], moves[-1] = _HESITATION_MOVES, (0, 1, 0)
    moves[-1, : len(layout.TALK_MOVES)] = layout.TALK_MOVES
    return Topology(
        (*(word for word, _ in words), TALK),
        moves,
        np.array([0.85, 0.9, 0.85, 0.85]),
        np.concatenate([*states, [layout.SILENCE] * 4], dtype=np.int32),
        lengths=tuple(map(len, states)),
    )


def model_of(
    weights: Mapping[str, NDArray], offsets: NDArray, recipe: FeatureRecipe, codec: Codec
) -> Model:
    offsets = offsets.copy()
    offsets[layout.SILENCE] += _SILENCE_BONUS
    offsets[layout.FIRST_PLAIN :] += _TALK_BONUS
    offsets[layout.FIRST_PLAIN : layout.TALK] += layout.PLAIN_BONUS + _MORE_PLAIN_BONUS
    arrays = {
        **weights,
        "filters": recipe.filters,
        "lookahead": np.array(recipe.lookahead),
        "prior": recipe.prior,
        "first_pooled": np.array(layout.FIRST_PLAIN),
        "offsets": offsets,
    }
    return Model("numbers", codec, topology(), BlockModel(rounded(arrays)), _TUNING)
