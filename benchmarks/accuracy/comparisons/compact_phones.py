"""Levy's experiment as the paper runs it: phone models, a small adaptation set, isolated words."""

import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.accuracy.comparisons.isolated import isolated_errors
from benchmarks.accuracy.comparisons.lab import CHECKPOINTS, HOURS, Lab
from benchmarks.accuracy.comparisons.page import Page, fewer
from benchmarks.harness.tables import with_interval
from digitwire_server.model import Model, load_model
from digitwire_server.recognition.inbox import decode_frames
from digitwire_shared.manifest import Utterance, read_manifest, write_manifest
from digitwire_training.evaluation.scoring import Errors
from digitwire_training.evaluation.sets import Recording, TestSet, encode
from digitwire_training.whole_words.job import Inputs, Job
from digitwire_training.whole_words.papers.compact import WEIGHTINGS
from digitwire_training.whole_words.papers.compact_phones import (
    PhoneModels,
    TaskModels,
    count_as_the_paper,
)

_BUDGETS = (6000, 12_000)
_CLEAN_DIGITS, _NOISY_DIGITS = 700, 2712  # the sizes of the paper's adaptation sets
_SNRS = (20, 15, 10)
_ENROLMENT = 10  # digits
_ORDINARY = "Ordinary HMM"
_TASKS = FEW, MANY, NOISE = "Few speakers", "Many speakers", "Noise"


def compact_phones(lab: Lab, page: Page) -> None:
    rows = _adaptation_rows(lab)
    models = _models(lab, rows)
    clean = lab.sets["dev-digits"]
    tests = {FEW: clean, MANY: clean, NOISE: _in_sessions(lab, clean)}
    errors = {key: _errors(lab, model, tests[key[0]]) for key, model in models.items()}
    speakers = {task: len({row.speaker for row in rows[task]}) for task in _TASKS}
    page.text(
        "## Compact phone models (Levy, Linares and Bonastre)",
        "This is the paper's experiment: 108 phone states are "
        "trained on train-books, and adapted to a few rows of train-digits. Parameters are counted "
        "as the paper counts them. The test is dev-digits, with each recording forced to be one "
        "digit, so no penalty is tuned. All use 13 static features, so all are far behind `gmm`.",
    )
    page.table(
        ("Column", "Adapted to", "Tested"),
        (FEW, f"{_CLEAN_DIGITS} digits of {speakers[FEW]} speakers (the paper has 7)", "Clean"),
        (MANY, f"{_CLEAN_DIGITS} digits of {speakers[MANY]} speakers", "Clean"),
        (
            NOISE,
            f"{_NOISY_DIGITS:,} digits of {speakers[NOISE]:,} speakers, in train-noise",
            f"Each speaker in one dev-noise; SNRs are {_SNRS[-1]} to {_SNRS[0]} dB in both",
        ),
    )
    page.table(
        ("Model", "Parameters", *_TASKS),
        *(
            (
                label,
                f"{count_as_the_paper(model):,}",
                *(with_interval(errors[task, budget, label]) for task in _TASKS),
            )
            for (first, budget, label), model in models.items()
            if first == FEW
        ),
    )
    page.text(
        f"Enrolment is in noise, as in the paper. It takes {_ENROLMENT} digits of each speaker who "
        "has at least twice as many in dev-digits or dev-trimmed, and is measured on the others."
    )
    talkers = _in_sessions(lab, lab.joined("talkers", "dev-digits", "dev-trimmed"))
    enrolments = [
        fewer(
            f"Enrolment: 9 to 12% fewer errors ({budget:,}, fd{', transform' * transform})",
            *_enrolled(models[NOISE, budget, _label("fd", transform)], talkers),
            9,
        )
        for budget, transform in product(_BUDGETS, (False, True))
    ]
    page.claims(*_claims(errors), *enrolments)
    _beside_whole_words(lab, page, models[MANY, 12_000, _label("fd", False)])


def _beside_whole_words(lab: Lab, page: Page, on_few_digits: Model) -> None:
    def on_all_digits() -> Model:
        inputs = replace(lab.job.inputs, synthetic=0, codec=load_model("gmm").codec)
        general = PhoneModels(Job(inputs, CHECKPOINTS), [lab.corpus / "train-books.jsonl"])
        return TaskModels(general, general.scenes(HOURS)).shared(12_000, "fd", transform=True)

    models = {
        "`compact-12k`": load_model("compact-12k"),
        f"Phones, fd, {_CLEAN_DIGITS} digits of many speakers": on_few_digits,
        "Phones, fd, transform, all digits, augmented": lab.kept("phones-all", on_all_digits),
    }
    page.text(
        "Beside the whole-word model at 12,000 parameters, on single digits and on strings, "
        "which are tuned for each cell. No phone model is shipped, as none is better on strings."
    )
    page.table(
        ("Model", "dev-digits, forced", "Clean", "Noisy"),
        *(
            (
                label,
                with_interval(_errors(lab, model, lab.sets["dev-digits"])),
                *(with_interval(lab.at_its_best(model, s)) for s in (lab.clean, lab.noisy)),
            )
            for label, model in models.items()
        ),
    )


def _claims(errors: dict[tuple[str, int, str], Errors]) -> list[tuple[str, str, str]]:
    def change(claim: str, task: str, budget: int, *labels: str, least: int = 0) -> tuple:
        before, after = (errors[task, budget, label] for label in labels)
        return fewer(claim, before, after, least)

    fd, mapped = _label("fd", False), _label("fd", True)
    claims = []
    for task, budget in product((FEW, MANY), _BUDGETS):
        claim = f"30 to 50% fewer errors on clean digits ({budget:,}, fd, {task.lower()})"
        claims.append(change(claim, task, budget, _ORDINARY, fd, least=30))
    for budget in _BUDGETS:
        claim = f"fast-fd beats fd on clean digits ({budget:,}, {FEW.lower()})"
        claims.append(change(claim, FEW, budget, fd, _label("fast-fd", False)))
    for budget in _BUDGETS:
        claim = f"12 to 16% fewer errors in noise ({budget:,}, fd, transform)"
        claims.append(change(claim, NOISE, budget, _ORDINARY, mapped, least=12))
    return claims


def _label(weighting: str, transform: bool) -> str:
    return f"Shared, {weighting}" + ", transform" * transform


def _adaptation_rows(lab: Lab) -> dict[str, list[Utterance]]:
    rows = read_manifest(lab.corpus / "train-digits.jsonl")
    spoken = Counter(row.speaker for row in rows)
    by_speaker = sorted(rows, key=lambda row: (-spoken[row.speaker], row.speaker))
    order = np.random.default_rng(0).permutation(len(rows))
    return {
        FEW: by_speaker[:_CLEAN_DIGITS],
        MANY: [rows[index] for index in sorted(order[:_CLEAN_DIGITS])],
        NOISE: [rows[index] for index in sorted(order[:_NOISY_DIGITS])],
    }


def _models(lab: Lab, rows: dict[str, list[Utterance]]) -> dict[tuple[str, int, str], Model]:
    """By task, budget and label. Nothing is read or trained for models that the lab has kept."""

    def manifest(task: str) -> Path:
        path = lab.work / f"adaptation-{task.split()[0].lower()}.jsonl"
        write_manifest(path, rows[task])
        return path

    @cache
    def general() -> PhoneModels:
        inputs = Inputs((manifest(FEW),), clean=True, codec=load_model("gmm").codec)
        job = Job(inputs, lab.work / "checkpoints")
        return PhoneModels(job, [lab.corpus / "train-books.jsonl"])

    @cache
    def adapted(task: str) -> TaskModels:
        digits = TestSet.read(manifest(task))
        if task == NOISE:
            digits = digits.with_noise(lab.read("train-noise"), _SNRS)
        return TaskModels(general(), general().examples(digits.recordings))

    def kept(
        task: str, budget: int, label: str, train: Callable[[TaskModels, int], Model]
    ) -> Model:
        name = "-".join(f"phones {task} {budget} {label}".lower().replace(",", "").split())
        return lab.kept(name, lambda: train(adapted(task), budget))

    trainers: dict[str, Callable[[TaskModels, int], Model]] = {_ORDINARY: TaskModels.ordinary}
    for transform, weighting in product((False, True), WEIGHTINGS):
        shared = partial(TaskModels.shared, weighting=weighting, transform=transform)
        trainers[_label(weighting, transform)] = shared
    return {key: kept(*key, trainers[key[2]]) for key in product(_TASKS, _BUDGETS, trainers)}


def _by_speaker(test_set: TestSet) -> list[list[Recording]]:
    speakers = defaultdict(list)
    for recording in test_set.recordings:
        speakers[recording.speaker].append(recording)
    return list(speakers.values())


def _in_sessions(lab: Lab, test_set: TestSet) -> TestSet:
    """A speaker keeps one noise and SNR, as in one drive of the paper's cars."""
    sessions = list(product(lab.read("dev-noise").recordings, _SNRS))
    speakers, noisy = _by_speaker(test_set), []
    for index, (noise, snr) in enumerate(sessions):
        theirs = [recording for own in speakers[index :: len(sessions)] for recording in own]
        noisy += TestSet("", theirs).with_noise(TestSet("", [noise]), [snr]).recordings
    return TestSet(f"{test_set.name} in sessions", noisy)


def _errors(lab: Lab, model: Model, test_set: TestSet) -> Errors:
    measure = partial(isolated_errors, model, test_set)
    return lab.remembered(f"{model.hash} isolated", test_set, measure)


def _enrolled(model: Model, test_set: TestSet) -> Sequence[Errors]:
    """Before and after."""
    rng, pairs = np.random.default_rng(0), []
    for own in _by_speaker(test_set):
        if len(own) >= 2 * _ENROLMENT:
            shuffled = [own[index] for index in rng.permutation(len(own))]
            sent = [encode(r.samples, model.codec, 1) for r in shuffled[:_ENROLMENT]]
            profile = model.acoustic.enroll([decode_frames(model.codec, one) for one in sent])
            rest = TestSet("", shuffled[_ENROLMENT:])
            pairs.append((isolated_errors(model, rest), isolated_errors(model, rest, profile)))
    return [reduce(operator.add, column) for column in zip(*pairs, strict=True)]
