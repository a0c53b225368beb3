"""Boosted maximum mutual information for Gaussian mixtures, by Adam on small batches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from digitwire_training.whole_words.hmm.baum_welch import Example, Hmm
from digitwire_training.whole_words.hmm.forward_backward import Trellis
from digitwire_training.whole_words.hmm.gaussians import Statistics

_SCALE = 0.12  # of the scores, for each full-rate frame
_MARGIN = 0.2  # for each full-rate frame that a path spends in the wrong word
_BATCH = 24  # utterances
_RATE = 0.025  # standard deviations that a mean moves in one update
_SPREAD_RATE = 0.3  # the rate of the log deviations, as a share of _RATE


def discriminate(
    hmm: Hmm, examples: Sequence[Example], step: int, progress: tuple[float, float] = (0, 1)
) -> tuple[Hmm, float]:
    """One pass, which covers `progress` of the whole training. Also returns the mean objective
    of a word. The rate falls to zero at progress 1."""
    trellis, gaussians = Trellis(hmm.topology), hmm.gaussians
    word_of_output = np.zeros(hmm.topology.num_outputs, int)
    word_of_output[hmm.topology.outputs] = hmm.topology.word_of_state
    same_word = (word_of_output == word_of_output[:, None]).astype(np.float32)
    width = gaussians.means.shape[1]
    rates = _RATE * np.repeat([1, _SPREAD_RATE, 1], [width, width, 1])
    mean = square = np.zeros((len(gaussians.means), len(rates)))
    total = 0.0
    for update, first in enumerate(range(0, len(examples), _BATCH), 1):
        mixtures, statistics = gaussians.mixtures(), Statistics(gaussians)
        for features, words in examples[first : first + _BATCH]:
            scores = _SCALE * step * mixtures.score(features)
            held = trellis.posteriors(scores, step, words)
            if np.isfinite(held.log_likelihood):
                occupancy = trellis.by_output(held.states)
                free = trellis.posteriors(
                    scores - _MARGIN * step * (occupancy @ same_word), step, None
                )
                statistics.add(features, occupancy - trellis.by_output(free.states))
                total += held.log_likelihood - free.log_likelihood
        gradient = statistics.gradient()
        mean = 0.9 * mean + 0.1 * gradient
        square = 0.99 * square + 0.01 * gradient**2
        direction = mean / (1 - 0.9**update) / (np.sqrt(square / (1 - 0.99**update)) + 0.05)
        left = 1 - np.interp(first, (0, len(examples)), progress)
        gaussians = gaussians.moved(rates * left * direction, hmm.variance_floor)
    count = sum(len(example.words) for example in examples)
    return replace(hmm, gaussians=gaussians), total / max(1, count)
