"""The trained network and the lexicon become a model file's parts."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.block_weights import rounded
from digitwire_server.acoustic.blocks import BlockModel
from digitwire_server.acoustic.features import FeatureRecipe
from digitwire_server.model import Model
from digitwire_server.network.spoken_numbers import TALK
from digitwire_server.network.topology import Topology
from digitwire_server.tuning import Tuning
from digitwire_shared.codecs.base import Codec
from digitwire_training.numbers import lexicon

_TUNING = Tuning(
    scales=(0.33, 0.47, 0.58, 0.66, 0.82, 0.94),
    word_penalties=(-2.6, -3.0, -2.4, -2.8, -1.6, -1.2),
    beam=16.0,
    rival_beam=7.0,
    sums_paths=True,  # as the loss does
)
# Over talk's offset. A plain phone is only a part of talk's odds, so without this "um" or "dash"
# could never fit better than talk does.
_PLAIN_BONUS = 1.8
_TALK_BONUS = -0.25
_SILENCE_BONUS = 0.75


def topology() -> Topology:
    words = [(word, lexicon.number_phones(word)) for word in lexicon.NUMBER_WORDS]
    words += [(word, lexicon.plain_phones(phones.split())) for word, phones in lexicon.PLAIN_WORDS]
    states = [lexicon.word_states(lexicon.outputs_of(phones)) for _, phones in words]
    hesitations = [index for index, (word, _) in enumerate(words) if word == "uh"]
    for index in hesitations:
        states[index] = states[index][::2]
    states.append([lexicon.TALK] * len(lexicon.TALK_MOVES))
    moves = np.tile(lexicon.MOVES, (len(states), max(map(len, states)), 1))
    moves[hesitations], moves[-1] = lexicon.HESITATION_MOVES, (0, 1, 0)
    moves[-1, : len(lexicon.TALK_MOVES)] = lexicon.TALK_MOVES
    return Topology(
        (*(word for word, _ in words), TALK),
        moves,
        np.array([0.85, 0.9, 0.85, 0.85]),
        np.concatenate([*states, [lexicon.SILENCE] * 4], dtype=np.int32),
        lengths=tuple(map(len, states)),
    )


def model_of(
    weights: Mapping[str, NDArray], offsets: NDArray, recipe: FeatureRecipe, codec: Codec
) -> Model:
    offsets = offsets.copy()
    offsets[lexicon.SILENCE] += _SILENCE_BONUS
    offsets[lexicon.FIRST_PLAIN :] += _TALK_BONUS
    offsets[lexicon.FIRST_PLAIN : lexicon.TALK] += _PLAIN_BONUS
    arrays = {
        **weights,
        "filters": recipe.filters,
        "lookahead": np.array(recipe.lookahead),
        "prior": recipe.prior,
        "first_pooled": np.array(lexicon.FIRST_PLAIN),
        "offsets": offsets,
    }
    return Model("numbers", codec, topology(), BlockModel(rounded(arrays)), _TUNING)
