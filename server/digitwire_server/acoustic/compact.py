"""Compact models (Levy, Linares and Bonastre): every state draws on one shared mixture.

Glossary
    G, S, N     shared Gaussians, outputs, and Gaussians that each output keeps
    features    the 13 normalised statics c1 ... c12 and log energy, as in the paper
    profile     `means` [G, 13], the shared means adapted to a speaker
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.base import AcousticModel, Arrays, InputStream, softmax
from digitwire_server.acoustic.features import FeatureRecipe, FeatureStream, delta_recipe
from digitwire_server.acoustic.gmm import Mixtures, expand, gaussian_terms
from digitwire_server.frames import Frames
from digitwire_shared.errors import InputError

STATICS = slice(1, 14)
RELEVANCE = 14.0  # frames that move a Gaussian halfway to their mean, under MAP
_MAX_FEATURE = 1e3
Scorer = Callable[[NDArray], NDArray[np.float32]]


class _SpeakerStream(FeatureStream):
    def __init__(self, recipe: FeatureRecipe, scorer: Scorer) -> None:
        super().__init__(recipe)
        self.scorer = scorer


class CompactModel(AcousticModel):
    """Arrays: `prior`; the shared `means` and `variances` [G, 13] and `weights` [G]; and each
    output's `chosen` Gaussians and their `state_weights` [S, N]."""

    kind = "compact"
    accepts_profiles = True

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        if any((arrays[name] <= 0).any() for name in ("variances", "weights", "state_weights")):
            raise ValueError("a variance or weight is not positive")
        self._recipe = delta_recipe(arrays["prior"])
        self._mixing = np.zeros((len(arrays["means"]), len(arrays["chosen"])), np.float32)
        np.put_along_axis(self._mixing.T, arrays["chosen"], arrays["state_weights"], axis=1)
        self._shared_scorer = self._scorer(arrays["means"])

    def _scorer(self, means: NDArray) -> Scorer:
        terms = gaussian_terms(means, self.arrays["variances"], np.ones(len(means)))
        terms = terms.astype(np.float32)

        def score(features: NDArray) -> NDArray[np.float32]:
            each = expand(features) @ terms
            each -= each.max(axis=1, keepdims=True)
            return np.log(np.exp(np.maximum(each, -60, out=each), out=each) @ self._mixing)

        return score

    def open(self, profile: Arrays | None = None) -> InputStream:
        if profile is None:
            return _SpeakerStream(self._recipe, self._shared_scorer)
        means = profile.get("means", np.zeros(0))
        if means.shape != self.arrays["means"].shape or np.abs(means).max() > _MAX_FEATURE:
            raise InputError("the speaker profile is damaged: its means do not fit the model")
        return _SpeakerStream(self._recipe, self._scorer(means.astype(np.float32)))

    def score(
        self, streams: Sequence[InputStream], inputs: Sequence[NDArray]
    ) -> NDArray[np.float32]:
        scorers = [stream.scorer for stream in streams if isinstance(stream, _SpeakerStream)]
        if len(set(scorers)) == 1:
            return scorers[0](np.concatenate(inputs)[:, STATICS])
        return np.concatenate([f(x[:, STATICS]) for f, x in zip(scorers, inputs, strict=True)])

    def enroll(self, utterances: Sequence[Frames]) -> Arrays:
        features = [FeatureStream(self._recipe).push(frames, True)[1] for frames in utterances]
        return {"means": self.adapted_means(np.concatenate(features)[:, STATICS])}

    def adapted_means(self, features: NDArray) -> NDArray[np.float32]:
        means = self.arrays["means"]
        terms = gaussian_terms(means, self.arrays["variances"], self.arrays["weights"])
        shares = softmax(expand(features) @ terms.astype(np.float32))
        counts = shares.sum(axis=0)[:, None]
        return ((shares.T @ features + RELEVANCE * means) / (counts + RELEVANCE)).astype(np.float32)


class TransformedCompactModel(CompactModel):
    """Each output first maps the shared Gaussians by x -> `gains` x + `shifts`, both [S, 13]."""

    kind = "compact-transformed"

    def _scorer(self, means: NDArray) -> Scorer:
        chosen, gains = self.arrays["chosen"], self.arrays["gains"][:, None]
        return Mixtures(
            np.vstack(gains * means[chosen] + self.arrays["shifts"][:, None]),
            np.vstack(gains**2 * self.arrays["variances"][chosen]),
            self.arrays["state_weights"].ravel(),
            np.repeat(np.arange(len(chosen)), chosen.shape[1]),
        ).score
