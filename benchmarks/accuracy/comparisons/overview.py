"""Every shipped model beside PocketSphinx, and the user's own words."""

from benchmarks.accuracy.comparisons.lab import Lab
from benchmarks.accuracy.comparisons.page import Page
from benchmarks.harness.peer import PocketSphinx
from benchmarks.harness.tables import with_interval
from digitwire_server.model import SHIPPED, SUFFIX, load_model, shipped_names
from digitwire_shared.manifest import read_manifest, write_manifest
from digitwire_shared.results import Result
from digitwire_shared.vocabulary import spell
from digitwire_training.evaluation.scoring import Errors, count_errors
from digitwire_training.evaluation.sets import TestSet
from digitwire_training.whole_words.job import Inputs, Job
from digitwire_training.whole_words.trainers.gaussian import train_gmm

_STEPS = (1, 2, 4, 6)
_COMMANDS = ("yes", "no", "up", "down", "left", "right", "on", "off", "stop", "go")


def overview(lab: Lab, page: Page) -> None:
    page.text(
        "## The shipped models",
        "Digit error over the clean and the noisy set together. PocketSphinx gets the uncompressed "
        "audio, at its accurate settings.",
    )
    rows = []
    for name in shipped_names():
        model, size = load_model(name), (SHIPPED / f"{name}{SUFFIX}").stat().st_size
        errors = (lab.errors(model, lab.clean, lab.noisy, step=step) for step in _STEPS)
        rows.append((f"`{name}`", *map(with_interval, errors), f"{size / 1000:.0f}"))
    page.table(("Model", *(f"D={step}" for step in _STEPS), "File kB"), *rows)
    peer = PocketSphinx()
    of_peer = _peer_errors(lab, peer, lab.clean) + _peer_errors(lab, peer, lab.noisy)
    page.text(f"PocketSphinx gets {with_interval(of_peer)}.")


def _peer_errors(lab: Lab, peer: PocketSphinx, test_set: TestSet) -> Errors:
    def measure() -> Errors:
        heard = (peer.recognise(recording.samples) for recording in test_set.recordings)
        results = [Result("match", spell(some)) for some in heard]
        return count_errors(test_set.recordings, results)

    return lab.remembered("PocketSphinx", test_set, measure)


def own_words(lab: Lab, page: Page) -> None:
    def commands(name: str) -> list:
        rows = read_manifest(lab.corpus / f"{name}.jsonl")
        return [row for row in rows if " ".join(row.words) in _COMMANDS]

    path, test = lab.work / "commands.model", lab.work / "dev-commands.jsonl"
    write_manifest(test, commands("dev-other"))
    if not path.exists():
        manifest = lab.work / "train-commands.jsonl"
        write_manifest(manifest, commands("train-other"))
        inputs = Inputs(
            (manifest,), (lab.corpus / "train-noise.jsonl",), codec=load_model("gmm").codec
        )
        train_gmm(Job(inputs, lab.work / "checkpoints"), 0.5, mmi_passes=2).save(path)
    errors = lab.errors(load_model(path), TestSet.read(test))
    page.text(
        "## Other words",
        f"A `gmm` trained on the {len(commands('train-other'))} clips of {', '.join(_COMMANDS)} in "
        f"train-other, with no tuning, has a word error of {with_interval(errors)} on the "
        f"{errors.words} in dev-other.",
    )
