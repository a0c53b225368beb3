"""The comparisons of acoustic models and codecs: Stadermann's, Levy's and Abdulla's."""

import operator
from dataclasses import replace
from functools import partial, reduce

from benchmarks.accuracy.comparisons.frame_rate import plain_gmm
from benchmarks.accuracy.comparisons.lab import HOURS, FineCodec, Lab
from benchmarks.accuracy.comparisons.page import Page, fewer
from benchmarks.harness.tables import with_interval
from digitwire_server.model import load_model
from digitwire_training.evaluation.sets import TestSet
from digitwire_training.whole_words.papers.compact import (
    count_parameters,
    train_compact,
    train_ordinary,
)
from digitwire_training.whole_words.papers.discrete import train_discrete
from digitwire_training.whole_words.papers.streams import train_streams
from digitwire_training.whole_words.papers.tied_posterior import train_tied_posterior
from digitwire_training.whole_words.trainers.gaussian import train_gmm


def hybrid(lab: Lab, page: Page) -> None:
    known = lab.sets["dev-joined"].with_noise(lab.read("train-noise"))
    sets = lab.clean, TestSet("known noise", known.recordings), lab.noisy
    models = {
        "Continuous, unquantised": lab.model(
            "ml-fine", lambda job: train_gmm(job.variant(FineCodec()), HOURS)
        ),
        "Continuous, k-means": plain_gmm(lab),
        "Discrete, k-means": lab.model("discrete", lambda job: train_discrete(job, HOURS)),
        "Discrete, MMI codebooks": lab.model(
            "discrete-mmi", lambda job: train_discrete(job, HOURS, True)
        ),
        "Tied posteriors": lab.model(
            "tied-posterior", lambda job: train_tied_posterior(job, HOURS)
        ),
        "`tdnn`": load_model("tdnn"),
        "`tdnn`, given unquantised features": replace(load_model("tdnn"), codec=FineCodec()),
    }
    page.text(
        "## Hybrid and discrete systems (Stadermann and Rigoll)",
        "Known noise is dev-joined with the training noises, and unknown noise is dev-noisy, at "
        "the same SNRs. Unquantised means 8 bits for each feature. The continuous models are "
        "trained by maximum likelihood through their own codec; `tdnn` only through k-means.",
    )
    each = {label: [lab.at_its_best(model, s) for s in sets] for label, model in models.items()}
    rows = ((label, *map(with_interval, errors)) for label, errors in each.items())
    page.table(("System", "Clean", "Known noise", "Unknown noise"), *rows)
    fine, plain, discrete, discrete_mmi, tied, tdnn, fine_tdnn = each.values()
    pool = partial(reduce, operator.add)
    page.claims(
        fewer("Tied posteriors: 17% fewer errors in known noise", plain[1], tied[1], 17),
        fewer("Continuous beats them in unknown noise", tied[2], plain[2]),
        fewer("Continuous beats them in clean speech", tied[0], plain[0]),
        fewer("Continuous is far better than discrete (all sets)", pool(discrete), pool(plain), 40),
        fewer(
            "MMI codebooks help the discrete model a little (all sets)",
            pool(discrete),
            pool(discrete_mmi),
        ),
    )
    costs = [fewer("", pool(a), pool(b))[1] for a, b in ((fine, plain), (fine_tdnn, tdnn))]
    page.text(
        f"What quantisation costs over the three sets: for the continuous model, {costs[0]}; "
        f"for `tdnn`, {costs[1]}."
    )


def compact(lab: Lab, page: Page) -> None:
    page.text(
        "## Compact whole-word models",
        "The same methods on whole words, trained on the digits alone, which is how the shipped "
        "`compact-*` models are made. Here indices and transitions count as parameters too.",
    )
    size = {"hours": HOURS, "parameters": 12_000}
    models = {
        "Ordinary HMM": lab.model("ordinary-12000", partial(train_ordinary, **size)),
        "Shared, fd": lab.model("compact-12000-fd-False", partial(train_compact, **size)),
    }
    errors = [lab.at_its_best(model, lab.sets["dev-digits"]) for model in models.values()]
    counts = (f"{count_parameters(model):,}" for model in models.values())
    rows = zip(models, counts, map(with_interval, errors), strict=True)
    page.table(("Model", "Parameters", "dev-digits"), *rows)
    page.claims(fewer("30 to 50% fewer errors on clean digits", *errors, 30))


def streams(lab: Lab, page: Page) -> None:
    page.text("## Parallel streams (Abdulla and Kasabov)")
    variants = {
        "One stream, 28 features": (28, False, False),
        "Three streams, 39 features, equal weights": (39, True, False),
        "Three streams, 28 features, equal weights": (28, True, False),
        "Three streams, 28 features, trained weights": (28, True, True),
    }
    rows, pooled = [], []
    for label, (features, parallel, trained) in variants.items():
        train = partial(
            train_streams,
            hours=HOURS,
            features=features,
            parallel=parallel,
            trained_weights=trained,
        )
        model = lab.model(f"streams-{features}-{parallel}-{trained}", train)
        clean, noisy = (lab.at_its_best(model, s) for s in (lab.clean, lab.noisy))
        weights = ", ".join(f"{w:.2f}" for w in model.acoustic.arrays["stream_weights"])
        rows.append((label, weights, with_interval(clean), with_interval(noisy)))
        pooled.append(clean + noisy)
    page.table(("Model", "Weights", "Clean", "Noisy"), *rows)
    page.claims(
        fewer("Three streams beat one (28 features, both sets)", pooled[0], pooled[2]),
        fewer(
            "Trained weights beat equal ones (the excerpt gives no figure)", pooled[2], pooled[3]
        ),
        fewer(
            "28 features do as well as 39 (listed as a gain; three streams)", pooled[1], pooled[2]
        ),
    )
