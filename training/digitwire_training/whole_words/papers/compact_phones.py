"""Levy's own experiment: phone models of general speech, adapted to a task, in a budget.

The paper gives no relevance factor, nor the size of the merged HMM, nor what the states are fitted
to, so those were chosen on dev-digits. G, S and N are as in
digitwire_server.acoustic.compact.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.compact import STATICS
from digitwire_server.acoustic.features import delta_recipe
from digitwire_server.acoustic.streams import StreamsModel
from digitwire_server.model import Model
from digitwire_server.network.topology import MAX_STATES, Topology
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import compute_features
from digitwire_training.common.phones import MOVES, word_states
from digitwire_training.evaluation.sets import Recording
from digitwire_training.whole_words.hmm.baum_welch import Example, Hmm, align
from digitwire_training.whole_words.hmm.gaussians import Gaussians, Statistics
from digitwire_training.whole_words.job import Job
from digitwire_training.whole_words.papers import compact, general_speech
from digitwire_training.whole_words.papers.compact import TUNING, WIDTH
from digitwire_training.whole_words.papers.general_speech import PHONE_STATES, StateFrames
from digitwire_training.whole_words.papers.labelled import fit_mixtures

_SOURCE_GAUSSIANS = 8  # for each state of the HMM that is merged into the shared mixture
_MAP_PASSES = 4
_MAP_RELEVANCE = 50.0  # frames
_EM_ITERATIONS = 4
_EM_FRAMES = 60_000
_GENERAL_FRAMES = 300  # for each state, beside the task's; all that a phone outside the task has


def ordinary_size(parameters: int, states: int) -> int:
    """Gaussians for each state. Each counts its means, variances and weight (equation 1)."""
    if (size := parameters // (states * (2 * WIDTH + 1))) < 1:
        raise InputError(f"{parameters} parameters are too few for {states} states")
    return size


def shared_sizes(parameters: int, states: int, transform: bool) -> tuple[int, int]:
    """(G, N) within the ordinary model's count. The paper counts the shared means and variances,
    and each state's weights and transform (equations 4 and 22)."""
    each = ordinary_size(parameters, states)
    kept = 10 + 5 * each  # the paper's 20 and 30
    left = states * (each * (2 * WIDTH + 1) - kept - transform * 2 * WIDTH)
    if left < 2 * WIDTH:
        raise InputError(f"{parameters} parameters are too few for {states} states' transforms")
    return left // (2 * WIDTH), kept


def count_as_the_paper(model: Model) -> int:
    """Neither indices nor transitions count, nor the shared weights, which only enrolment uses."""
    counted = "0.means", "0.variances", "0.weights", "means", "variances", "state_weights"
    arrays = model.acoustic.arrays
    return sum(arrays[name].size for name in (*counted, "gains", "shifts") if name in arrays)


class PhoneModels:
    """Phone models of general speech, which spell the job's words."""

    def __init__(self, job: Job, manifests: Sequence[Path]) -> None:
        self.job = job
        self._sentences = general_speech.read_sentences([path.resolve() for path in manifests])
        self._spellings = [general_speech.pronounce(word, self._sentences) for word in job.words]
        needed = {phone for spelling in self._spellings for phone in spelling}
        self.phones = general_speech.phone_set(self._sentences, needed)
        self.states = PHONE_STATES * len(self.phones)
        self._topology = self._untrained_topology()
        self.hmm = cache(self._train)

    def examples(self, recordings: Iterable[Recording]) -> list[Example]:
        """The recordings as they are."""
        words = self.job.words
        return [
            Example(self._statics(r.samples), tuple(map(words.index, r.words))) for r in recordings
        ]

    def scenes(self, hours: float) -> list[Example]:
        """The job's recordings, spliced and augmented."""
        examples = self.job.examples("phones", hours)
        return [Example(features[:, STATICS].copy(), words) for features, words in examples]

    @cached_property
    def frames(self) -> StateFrames:
        def read() -> dict[str, NDArray]:
            rng = self.job.rng("general speech")
            frames = general_speech.state_frames(self._sentences, self.phones, self._statics, rng)
            return frames._asdict()

        key = repr([(row, row.phones) for row in self._sentences]) + repr(self.phones)
        name = f"general-{hashlib.sha256(key.encode()).hexdigest()[:12]}"
        return StateFrames(**self.job.checkpoints.stage(name, read))

    def _train(self, gaussians: int) -> Hmm:
        mixtures = fit_mixtures(*self.frames, np.full(self.states, gaussians))
        return Hmm(self._topology, mixtures, 0.02 * self.frames.features.var(axis=0))

    def _untrained_topology(self) -> Topology:
        outputs = dict(
            zip(self.phones, np.arange(self.states).reshape(-1, PHONE_STATES), strict=True)
        )
        states = [
            word_states([output for phone in spelling for output in outputs[phone]])
            for spelling in self._spellings
        ]
        silence = outputs[general_speech.SILENCE][[0, 1, 2, 1]]
        if sum(map(len, states)) + len(silence) > MAX_STATES:
            raise InputError(f"the words need over {MAX_STATES} states: use fewer or shorter ones")
        return Topology(
            self.job.words,
            np.tile(MOVES, (len(states), max(map(len, states)), 1)),
            np.full(len(silence), 0.85),
            np.concatenate([*states, silence], dtype=np.int32),
            lengths=tuple(map(len, states)),
        )

    def _statics(self, samples: NDArray) -> NDArray[np.float32]:
        job = self.job
        features = compute_features(samples, job.codec.filterbank, 1)
        return job.model_inputs(features, 1, delta_recipe(job.prior))[:, STATICS].copy()


class TaskModels:
    """The phone models after adaptation to `examples` of the task."""

    def __init__(self, general: PhoneModels, examples: Sequence[Example]) -> None:
        self._general, self._examples, self._job = general, examples, general.job
        self._mixture = cache(self._shared_mixture)

    def ordinary(self, parameters: int) -> Model:
        size = ordinary_size(parameters, self._general.states)
        hmm = adapt(self._general.hmm(size), self._examples)
        parts = hmm.gaussians.arrays() | {"columns": np.arange(STATICS.start, STATICS.stop)}
        arrays = {f"0.{name}": array for name, array in parts.items()}
        arrays |= {"prior": self._job.prior, "stream_weights": np.ones(1, np.float32)}
        return Model("phones", self._job.codec, hmm.topology, StreamsModel(arrays), TUNING)

    def shared(self, parameters: int, weighting: str, transform: bool) -> Model:
        size, kept = shared_sizes(parameters, self._general.states, transform)
        acoustic = compact.draw_on(
            self._mixture(size), self._job, *self._frames, kept, weighting, transform
        )
        return Model("phones", self._job.codec, self._source.topology, acoustic, TUNING)

    @cached_property
    def _source(self) -> Hmm:
        return adapt(self._general.hmm(_SOURCE_GAUSSIANS), self._examples)

    @cached_property
    def _frames(self) -> StateFrames:
        """The task's frames and a few of general speech for each state, shuffled."""
        rng, general = self._job.rng("task frames"), self._general.frames
        parts = []
        for features, visits in align(self._source, self._examples).examples:
            occupancy = np.zeros((len(features), self._general.states), np.float32)
            occupancy[visits.frames, visits.outputs] = visits.shares
            parts.append((features, occupancy.argmax(axis=1)))
        for output in range(self._general.states):
            rows = rng.permutation(np.flatnonzero(general.outputs == output))[:_GENERAL_FRAMES]
            parts.append((general.features[rows], general.outputs[rows]))
        features, outputs = map(np.concatenate, zip(*parts, strict=True))
        order = rng.permutation(len(outputs))
        return StateFrames(features[order], outputs[order])

    def _shared_mixture(self, size: int) -> Gaussians:
        codebook = compact.merge_closest(self._source.gaussians, size)
        return compact.refitted(codebook, self._frames.features[:_EM_FRAMES], _EM_ITERATIONS)


def adapt(general: Hmm, examples: Sequence[Example]) -> Hmm:
    """MAP on the means, variances and weights. States that the examples lack stay as they are."""
    hmm = general
    for _ in range(_MAP_PASSES):
        aligned, topology, _ = align(hmm, examples)
        statistics = Statistics(hmm.gaussians)
        for features, visits in aligned:
            statistics.add(features, visits)
        gaussians = statistics.most_probable(general.gaussians, _MAP_RELEVANCE, hmm.variance_floor)
        hmm = replace(hmm, topology=topology, gaussians=gaussians)
    return hmm
