"""Trains the models that only the report compares, and measures with a cache."""

import hashlib
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, reduce
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digitwire_server.model import Model, load_model
from digitwire_server.recognition.session import Options, warm_up
from digitwire_shared import codecs
from digitwire_shared.codecs.base import Codec, Quantizer
from digitwire_training.common.checkpoints import Checkpoints
from digitwire_training.common.clips import FILTERBANK
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.grid_search import tune
from digitwire_training.evaluation.scoring import Errors
from digitwire_training.evaluation.sets import TestSet, standard_sets
from digitwire_training.whole_words.job import Inputs, Job

HOURS = 1.0  # of scenes, for every model that is trained here
CHECKPOINTS = Path("build/checkpoints")  # the recipes' own
_TIMING_REPEATS = 3


class FineCodec(Codec):
    """Eight bits for each feature: as good as no quantiser. It is never served."""

    kind = "fine"
    field_bits = (8,) * 14
    _LOWEST = np.array([-30.0, *[-80.0] * 12, 0.0])
    _UNIT = np.array([0.6, *[0.6] * 12, 0.11])

    def __init__(self, arrays: Mapping[str, NDArray] | None = None) -> None:
        super().__init__({"filterbank": FILTERBANK})

    def quantizer(self) -> Quantizer:
        return lambda x, step: np.round((x - self._LOWEST) / self._UNIT).clip(0, 255).astype("u1")

    def decode(self, codes: NDArray) -> NDArray:
        return (codes * self._UNIT + self._LOWEST).astype(np.float32)


codecs.KINDS[FineCodec.kind] = FineCodec


class Lab:
    """Delete `work` after a change to the trainers or the search."""

    def __init__(self, corpus: Path, work: Path) -> None:
        self.corpus, self.work = corpus, work
        self.sets = standard_sets(corpus)
        self.cache = Checkpoints(work, "errors")
        self.natural = self.joined("natural", "dev-strings", "dev-phones")
        self.clean = self.joined("clean", "dev-strings", "dev-phones", "dev-joined")
        self.noisy = self.sets["dev-noisy"]

    def joined(self, name: str, *parts: str) -> TestSet:
        return TestSet(name, [r for part in parts for r in self.sets[part].recordings])

    def read(self, name: str) -> TestSet:
        return TestSet.read(self.corpus / f"{name}.jsonl")

    @cached_property
    def job(self) -> Job:
        """As in recipes/common.sh, and with its checkpoints."""
        parts = "digits", "strings", "cuts", "children", "noise", "other"
        *speech, noise, other = (self.corpus / f"train-{part}.jsonl" for part in parts)
        inputs = Inputs(tuple(speech), (noise,), (other,), synthetic=400)
        return Job(inputs, CHECKPOINTS)

    def model(self, name: str, train: Callable[[Job], Model], every_step: bool = False) -> Model:
        """All are tuned alike, on 300 utterances each of three sets."""
        steps = (1, 4) if every_step else ()
        sets = self.clean, self.noisy, self.sets["dev-digits"]
        return self.kept(name, lambda: tune(train(self.job), sets, steps=steps))

    def kept(self, name: str, make: Callable[[], Model]) -> Model:
        path = self.work / f"{name}.model"
        if not path.exists():
            replace(make(), name=name).save(path)
        return load_model(path)

    def errors(self, model: Model, *sets: TestSet, step: int = 2, **options: str | bytes) -> Errors:
        def of(test_set: TestSet) -> Errors:
            settings = Options(min_confidence=0, **options)
            key = repr((model.hash, step, sorted(options.items())))
            return self.remembered(
                key, test_set, lambda: decode(model, test_set, step, settings).errors()
            )

        return reduce(operator.add, map(of, sets))

    def at_its_best(self, model: Model, test_set: TestSet) -> Errors:
        """Tuned again for this set. Otherwise the balance of insertions in clean speech against
        deletions in noise, which tuning finds by luck, would decide a comparison."""

        def measure() -> Errors:
            tuned = tune(model, [test_set], len(test_set.recordings), steps=())
            return decode(tuned, test_set).errors()

        return self.remembered(f"{model.hash} at its best", test_set, measure)

    def remembered(self, key: str, test_set: TestSet, measure: Callable[[], Errors]) -> Errors:
        name = hashlib.sha256(f"{key} {test_set.name} {test_set.seconds}".encode()).hexdigest()[:20]
        counts = self.cache.stage(name, lambda: {"counts": measure().counts})["counts"]
        return Errors(counts, tuple(recording.speaker for recording in test_set.recordings))

    def cpu(self, *runs: tuple[Model, int, Options]) -> list[float]:
        """For each (model, D, options), CPU ms for a second of the natural strings. The runs take
        turns, and each one's best counts."""
        seconds = np.zeros((_TIMING_REPEATS, len(runs)))
        for model, _, _ in runs:
            warm_up(model)
        for repeat, index in np.ndindex(seconds.shape):
            model, step, options = runs[index]
            options = replace(options, min_confidence=0)
            seconds[repeat, index] = decode(model, self.natural, step, options).cpu_seconds
        return (1000 * seconds.min(axis=0) / self.natural.seconds).tolist()
