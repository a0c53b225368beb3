"""Every shipped model beside PocketSphinx, and the user's own words."""

import time

from matplotlib.figure import Figure

from benchmarks.accuracy.comparisons.lab import Lab
from benchmarks.accuracy.comparisons.page import Page
from benchmarks.harness.peer import TIDIGITS, PocketSphinx
from benchmarks.harness.tables import with_interval
from digitwire_server.model import SHIPPED, SUFFIX, load_model, shipped_names
from digitwire_server.recognition.session import Options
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
        "## Error against bit rate, CPU and size",
        "Digit error over the clean and the noisy set together. PocketSphinx gets the uncompressed "
        "audio, at its accurate settings. CPU is at D=2.",
    )
    models = [load_model(name) for name in shipped_names()]
    times = lab.cpu(*((model, 2, Options()) for model in models))
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    by_rate, by_cpu, by_size = figure.subplots(1, 3, sharey=True)
    rows = []

    def add(name: str, rates: list[float], errors: list[Errors], cpu: float, size: int) -> None:
        (line,) = by_rate.plot(rates, [e.digit_error for e in errors], marker="o", label=name)
        usual = errors[min(1, len(errors) - 1)]
        by_cpu.plot(cpu, usual.digit_error, "o", color=line.get_color())
        by_size.plot(size / 1000, usual.digit_error, "o", color=line.get_color())
        cells = [with_interval(e) for e in errors] + [""] * (len(_STEPS) - len(errors))
        rows.append(
            (f"`{name}`" if len(errors) > 1 else name, *cells, f"{cpu:.2f}", f"{size / 1000:.0f}")
        )

    for model, cpu in zip(models, times, strict=True):
        errors = [lab.errors(model, lab.clean, lab.noisy, step=step) for step in _STEPS]
        size = (SHIPPED / f"{model.name}{SUFFIX}").stat().st_size
        add(model.name, [4.4 / step for step in _STEPS], errors, cpu, size)
    peer = PocketSphinx()
    pcm = [peer.prepare(recording.samples) for recording in lab.natural.recordings]
    started = time.process_time()
    for one in pcm:
        peer.decode(one)
    cpu = 1000 * (time.process_time() - started) / lab.natural.seconds
    size = sum(path.stat().st_size for path in (TIDIGITS / "hmm").iterdir())
    add(
        "PocketSphinx",
        [128],
        [_peer_errors(lab, peer, lab.clean) + _peer_errors(lab, peer, lab.noisy)],
        cpu,
        size,
    )

    headings = (f"D={step}, {4.4 / step:.1f} kbit/s" for step in _STEPS)
    page.table(("Model", *headings, "CPU ms/s", "File kB"), *rows)
    by_rate.set(xscale="log", xlabel="Payload, kbit/s", ylabel="Digit error, %")
    by_cpu.set(xscale="log", xlabel="CPU ms for a second of audio")
    by_size.set(xscale="log", xlabel="File size, kB")
    for axes, ticks in (
        (by_rate, (1, 4, 16, 128)),
        (by_cpu, (0.2, 1, 5)),
        (by_size, (30, 300, 3000)),
    ):
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
    figure.legend(loc="outside right center")
    page.figure(figure, "models.png", "Digit error against bit rate, CPU and size")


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
