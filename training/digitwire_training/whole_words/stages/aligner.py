"""Stage 3: a small GMM from a flat start, which labels each clip's states and word edges."""

import sys
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from digitwire_server.acoustic.features import FeatureRecipe, delta_filters
from digitwire_server.network.topology import Topology
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import InputError
from digitwire_training.common.clips import PAUSE, Clip
from digitwire_training.whole_words.hmm import alignment, baum_welch
from digitwire_training.whole_words.hmm.baum_welch import Example, Hmm
from digitwire_training.whole_words.hmm.forward_backward import Trellis
from digitwire_training.whole_words.stages.clips import sample
from digitwire_training.whole_words.stages.codec import model_inputs

STATES_PER_WORD = 16
MAX_WORDS = 62  # their states fit in the 1,024 that every release's server opens
_CLIPS = 3000  # from each manifest
_MISLABELLED = 60.0  # a clip is dropped if another string beats its transcript by this per word


def train_aligner(
    recorded: list[list[Clip]],
    words: tuple[str, ...],
    codec: Codec,
    prior: NDArray,
    rng: np.random.Generator,
) -> Hmm:
    clips = sample(recorded, rng, _CLIPS)
    examples = [_example(clip, codec, prior) for clip in clips]
    topology = Topology.untrained(words, STATES_PER_WORD)
    hmm = baum_welch.flat_start(topology, examples, [clip.loud_frames() for clip in clips])
    for size in tqdm((1, 1, 1, 2, 2, 4, 4), "flat start", disable=None):
        hmm, _ = baum_welch.reestimate(baum_welch.split(hmm, size, 4 * size), examples)
    return hmm


def align(groups: list[list[Clip]], aligner: Hmm, codec: Codec, prior: NDArray) -> NDArray:
    """The state of each frame, clip after clip. A clip that does not fit is all pause."""
    trellis, mixtures = Trellis(aligner.topology), aligner.gaussians.mixtures()
    states = []
    for clip in tqdm(_flat(groups), "aligning", disable=None):
        scores = baum_welch.ALIGNMENT_SCALE * mixtures.score(_example(clip, codec, prior).features)
        held = trellis.posteriors(scores, 1, clip.words)
        doubt = trellis.posteriors(scores, 1, None).log_likelihood - held.log_likelihood
        states.append(alignment.states_of_posteriors(trellis.topology, held.states))
        if doubt > _MISLABELLED * len(clip.words):
            states[-1][:] = PAUSE
    return np.concatenate(states)


def label(groups: list[list[Clip]], states: NDArray) -> list[list[Clip]]:
    """Writes what `align` found into the clips, and returns those that fit their transcripts."""
    clips = _flat(groups)
    pieces = np.split(states, np.cumsum([len(clip) for clip in clips])[:-1])
    kept = sum(alignment.label(*pair, STATES_PER_WORD) for pair in zip(clips, pieces, strict=True))
    tqdm.write(f"{kept:,} of {len(clips):,} clips fit their transcripts", file=sys.stderr)
    if not kept:
        raise InputError("no recording fits its transcript")
    return [[clip for clip in group if clip.spans] for group in groups]


def _flat(groups: list[list[Clip]]) -> Sequence[Clip]:
    return [clip for group in groups for clip in group]


def _example(clip: Clip, codec: Codec, prior: NDArray) -> Example:
    recipe = FeatureRecipe(delta_filters(), 4, prior)
    return Example(model_inputs(codec, clip.features(), 1, recipe), clip.words)
