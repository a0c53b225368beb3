"""Lee's experiment."""

from itertools import product

from matplotlib.figure import Figure

from benchmarks.accuracy.comparisons.lab import HOURS, Lab
from benchmarks.accuracy.comparisons.page import Page, at_most, fewer
from benchmarks.harness.tables import with_interval
from digitwire_server.model import Model, load_model
from digitwire_server.network.methods import METHODS
from digitwire_server.recognition.session import Options
from digitwire_training.whole_words.trainers.gaussian import train_gmm

STEPS = (1, 2, 3, 4)
# At D=1 the five methods are one and the same.
CASES = [(1, "connect-then-adapt"), *product(STEPS[1:], METHODS)]


def plain_gmm(lab: Lab) -> Model:
    return lab.model("ml-multi", lambda job: train_gmm(job, HOURS), every_step=True)


def frame_rate(lab: Lab, page: Page) -> None:
    gmm = load_model("gmm")
    page.text(
        "## Reduced frame rate (Lee, Le and Jean)",
        "The shipped `gmm` on the natural strings, with word durations off. At D=1 the five "
        "methods are the same. `none` scores the same features as connect-then-adapt, with the "
        "full-rate transitions and tuning.",
    )
    errors = {
        (d, m): lab.errors(gmm, lab.natural, step=d, method=m, durations="none") for d, m in CASES
    }
    times = lab.cpu(*((gmm, d, Options(method=m, durations="none")) for d, m in CASES))
    cpu = dict(zip(CASES, times, strict=True))
    page.table(
        ("D", "Method", "Digit error", "Sub", "Del", "Ins", "CPU ms/s"),
        *((*_label(c), with_interval(e), *e.by_kind, f"{cpu[c]:.2f}") for c, e in errors.items()),
    )

    models = {
        "Clean training": lab.model(
            "ml-clean", lambda job: train_gmm(job.variant(clean=True), HOURS), every_step=True
        ),
        "Multi-condition training": plain_gmm(lab),
    }
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    noisy = {
        (title, step, method): lab.errors(model, lab.noisy, step=step, method=method)
        for title, model in models.items()
        for step, method in CASES
    }
    for axes, title in zip(figure.subplots(1, 2, sharey=True), models, strict=True):
        for method in METHODS:
            rates = [noisy[title, *CASES[0]], *(noisy[title, d, method] for d in STEPS[1:])]
            axes.plot(STEPS, [e.digit_error for e in rates], marker="o", label=method)
        axes.set(title=title, xlabel="D", ylabel="Digit error on dev-noisy, %", xticks=STEPS)
    axes.legend()
    page.figure(figure, "frame-rate.png", "Digit error against D for each method")

    best, other = "connect-then-adapt", "adapt-then-connect"
    ratio = cpu[2, best] / cpu[2, "repetition"]
    multi, clean_trained = "Multi-condition training", "Clean training"
    at_4 = {
        m: lab.errors(models[multi], lab.natural, lab.noisy, step=4, method=m)
        for m in (best, other)
    }
    page.claims(
        fewer(
            "Adaptation is far better than none (`gmm`, D=2)",
            errors[2, "none"],
            errors[2, best],
            50,
        ),
        fewer(
            "Connecting first gives fewer insertions (multi-condition, D=4)",
            at_4[other],
            at_4[best],
            counted="insertions",
        ),
        fewer("Connecting first gives slightly fewer errors (the same)", at_4[other], at_4[best]),
        at_most(
            "D=2 takes about half of repetition's time (at most 0.6)", ratio, 0.6, f"{ratio:.2f}"
        ),
        fewer(
            "Multi-condition training is better in noise (D=2)",
            noisy[clean_trained, 2, best],
            noisy[multi, 2, best],
        ),
    )


def _label(case: tuple[int, str]) -> tuple[int, str]:
    return (1, "all five") if case[0] == 1 else case
