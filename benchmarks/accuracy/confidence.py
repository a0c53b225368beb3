"""Cross-validates the confidence by speaker: each speaker's results come from weights that were
fitted on the others. Prints the model card's table of confidence."""

import argparse
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy.model_card import WORDS_KEPT_OUT
from benchmarks.harness.tables import markdown_table
from digitwire_server.model import DEFAULT_MODEL, Model, load_model
from digitwire_server.tuning import Fusion
from digitwire_shared.results import Result
from digitwire_training.evaluation.scoring import count_outcomes
from digitwire_training.evaluation.sets import TestSet
from digitwire_training.listener.fitting import Heard, fit_passes, hear
from digitwire_training.listener.trials import Material, Trial, trials_of

# As in recipes/listener.sh.
STRANGERS = "dev-callers", "dev-strangers", "dev-tens"
OTHERS = """
british spoken prompts strings phones joined digits trimmed children talk other letters answers
"""
SYNTHETIC = 2100
BINS = 0, 0.3, 0.65, 0.9, 0.97, 1.001
FOLDS = 4


def cross_validated(model: Model, heard: Sequence[Heard]) -> list[Heard]:
    folds = [zlib.crc32(one.trial.recording.speaker.encode()) % FOLDS for one in heard]
    pairs = list(zip(heard, folds, strict=True))
    fits = [fit_passes(model, [one for one, f in pairs if f != fold]) for fold in range(FOLDS)]
    return [one.under(fits[fold]) for one, fold in pairs]


def honesty(answers: Sequence[str], results: Sequence[Result]) -> list[str]:
    pairs = [(r, r.digits or r.command) for r in results]
    found = [
        (r.confidence, given == a) for (r, given), a in zip(pairs, answers, strict=True) if given
    ]
    claimed, right = np.array(found).T
    groups = [np.digitize(claimed, BINS) == index for index in range(1, len(BINS))]
    return [f"{right[g].mean():.2f} at {claimed[g].mean():.2f}" if g.any() else "" for g in groups]


def report(model: Model, trials: Sequence[Trial], heard: Sequence[Heard]) -> None:
    threshold = model.calibration.min_confidence
    real = [
        one for one in cross_validated(model, heard) if "flite" not in one.trial.recording.speaker
    ]

    def first_pass(one: Heard) -> Result:
        return one.streamed.first

    groups: dict[str, tuple[Callable[[Trial], bool], Callable[[Heard], Result]]] = {
        "Strangers": (lambda t: t.kind in STRANGERS, Heard.result),
        "Strangers, one pass": (lambda t: t.kind in STRANGERS, first_pass),
        "D from 3 to 6": (lambda t: t.step > 2, Heard.result),
        "Letters": (lambda t: t.grammar.startswith("pattern"), Heard.result),
        "Everything": (lambda t: True, Heard.result),
    }
    rows = []
    for name, (belongs, result) in groups.items():
        some = [one for one in real if belongs(one.trial)]
        rows.append((name, *honesty([one.trial.answer for one in some], list(map(result, some)))))
    print(markdown_table(("Confidence from", *BINS[:-1]), *rows), end="\n\n")
    for name in STRANGERS:
        some, total = [o for o in real if o.trial.kind == name], sum(t.kind == name for t in trials)
        counts = count_outcomes(
            [o.trial.answer for o in some], [o.result() for o in some], threshold
        )
        print(f"{name}: {100 - 100 * counts.right / total:.1f} / {100 * counts.wrong / total:.1f}")


def main(corpus: Path, name: str) -> None:
    # The model's own weights were fitted on every speaker, so each fold starts without them.
    model = replace(load_model(name), fusion=Fusion())
    material = Material(
        [TestSet.read(corpus / f"{part}.jsonl") for part in STRANGERS],
        [TestSet.read(corpus / f"dev-{part}.jsonl") for part in OTHERS.split()],
        TestSet.read(corpus / "dev-noise.jsonl"),
        SYNTHETIC,
        WORDS_KEPT_OUT,
    )
    trials = trials_of(model, material)
    report(model, trials, list(hear(model, trials)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--model", default=DEFAULT_MODEL)
    arguments = parser.parse_args()
    main(arguments.corpus, arguments.model)
