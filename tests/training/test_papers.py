"""Each estimator gets synthetic data with a known answer."""

import numpy as np
import pytest
from scipy.stats import gamma

from digitwire_server.acoustic.compact import CompactModel, TransformedCompactModel
from digitwire_server.acoustic.gmm import gaussian_terms
from digitwire_server.model import load_model
from digitwire_server.search.durations import WordDurations, duration_penalty
from digitwire_training.whole_words.hmm.gaussians import Gaussians
from digitwire_training.whole_words.papers import compact
from digitwire_training.whole_words.papers.discrete import log_histograms, most_informative
from digitwire_training.whole_words.papers.durations import fit_durations
from digitwire_training.whole_words.papers.labelled import fit_mixtures, mixing_weights
from digitwire_training.whole_words.papers.streams import f_ratios, merging_weights


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def mixture(means, variance=1.0):
    means = np.array(means, float)
    count = len(means)
    return Gaussians(
        means, np.full_like(means, variance), np.full(count, 1 / count), np.zeros(count, int)
    )


def test_normalised_training_removes_the_speech_rate(rng):
    means, timed = np.array([20, 30, 45, 25]), []
    for _ in range(400):
        words = rng.integers(3, size=12)
        timed.append((words, rng.gamma(50, means[words] / 50) * rng.uniform(0.6, 1.4)))
    (_, raw), (found, normalised) = (fit_durations(timed, 4, flag) for flag in (False, True))
    np.testing.assert_allclose(found[:3], means[:3], rtol=0.03)
    np.testing.assert_allclose(normalised[:3], means[:3] ** 2 / 50, rtol=0.2)
    assert (raw[:3] > 3 * normalised[:3]).all()
    assert found[3] == 0


def test_only_outliers_pay_and_the_rate_follows_the_hypothesis():
    def table(normalised):
        return WordDurations(np.array([30.0, 0]), np.array([36.0, 0]), -6, 2, normalised).table

    assert duration_penalty(table(True), 0, 33, 0, 0)[0] == 0
    assert duration_penalty(table(True), 1, 300, 5, 7) == (0, 5, 7)
    penalty, *sums = duration_penalty(table(True), 0, 60, 0, 0)
    assert penalty == pytest.approx(2 * gamma.logpdf(60, 25, scale=1.2) / -6)
    assert duration_penalty(table(True), 0, 60, *sums)[0] == 0
    assert duration_penalty(table(False), 0, 60, *sums)[0] == penalty


def test_histograms(rng):
    codes = np.concatenate((rng.choice(3, 9000, p=[0.7, 0.3, 0]), np.full(9000, 2)))
    logs = log_histograms(codes, 3, np.repeat([0, 1], 9000), 2)
    np.testing.assert_allclose(np.exp(logs).T, [[0.7, 0.3, 0], [0, 0, 1]], atol=0.02)
    assert np.isfinite(logs).all()


def test_mmi_turns_a_boundary_to_the_axis_that_tells_the_classes(rng):
    classes = rng.integers(2, size=20_000)
    points = np.column_stack((rng.normal(0, 3, 20_000), rng.normal(2 * classes - 1, 0.3)))
    entries = most_informative(np.array([[-2.4, -0.1], [2.4, 0.1]]), points, classes, rng)
    nearest = np.linalg.norm(points[:, None] - entries, axis=2).argmin(axis=1)
    assert (nearest == classes).mean() > 0.97


def test_mixing_weights(rng):
    samples = rng.normal(rng.choice([0, 4, 8], 8000, p=[0.6, 0.3, 0.1]))
    likelihoods = np.exp(-((samples[:, None] - [0, 4, 8]) ** 2) / 2)
    np.testing.assert_allclose(mixing_weights(likelihoods), [0.6, 0.3, 0.1], atol=0.02)


def test_mixtures_on_labelled_frames(rng):
    outputs = rng.integers(2, size=6000)
    centres = np.where(outputs, rng.choice([-3, 3], 6000), 7)
    features = rng.normal(centres[:, None], 1, (6000, 12)).astype(np.float32)
    means = fit_mixtures(features, outputs, np.array([1, 2])).means[:, 0]
    np.testing.assert_allclose([means[0], *sorted(means[1:])], [7, -3, 3], atol=0.15)


def test_merging_joins_the_closest_and_keeps_their_moments():
    merged = compact.merge_closest(mixture([[0], [20], [1], [22]]), 2)
    np.testing.assert_allclose(merged.means[:, 0], [0.5, 21])
    np.testing.assert_allclose(merged.variances[:, 0], [1.25, 2])


def test_the_linear_transform_is_recovered(rng):
    features = 1.2 * rng.normal(rng.choice([-5, 5], (20_000, 1))) + 0.5
    gains, shifts = compact.linear_transform(mixture([[-5], [5]]), features)
    assert (gains[0], shifts[0]) == pytest.approx((1.2, 0.5), abs=0.03)


def test_discrimination_moves_weight_off_a_gaussian_that_rivals_use_more(rng, monkeypatch):
    monkeypatch.setattr(compact, "_FD_ITERATIONS", 30)
    shared, chosen = mixture([[0], [6], [-6]]), np.array([[0, 1], [0, 2]])
    weights, outputs = np.array([[0.3, 0.7], [0.7, 0.3]]), rng.integers(2, size=6000)
    picks = chosen[outputs, (rng.random(6000) > weights[outputs, 0]).astype(int)]
    terms = gaussian_terms(shared.means, shared.variances, np.ones(3))[:, chosen]
    fast = compact.fast_discrimination(weights, chosen)
    np.testing.assert_allclose(fast[0], np.array([0.09, 0.7]) / 0.79)
    # The true weights already give the true posteriors, so they are the full method's answer.
    features = rng.normal(shared.means[picks])
    found = compact.frame_discrimination(np.full((2, 2), 0.5), chosen, terms, features, outputs)
    assert found[0, 0] / found[1, 0] == pytest.approx(3 / 7, abs=0.04)


def test_enrolment_follows_a_shift_and_an_identity_transform_changes_nothing(rng):
    means = np.outer([-8, 8], np.ones(13))
    arrays = mixture(means).arrays() | {"prior": np.zeros(14), "chosen": np.array([[0, 1], [1, 0]])}
    arrays["state_weights"] = np.array([[0.9, 0.1], [0.8, 0.2]])
    plain = CompactModel(arrays)
    adapted = plain.adapted_means(np.tile(means[0] + 1, (42, 1)))
    np.testing.assert_allclose(adapted, [means[0] + 42 / 56, means[1]], atol=1e-4)

    mapped = TransformedCompactModel(
        arrays | {"gains": np.ones((2, 13)), "shifts": np.zeros((2, 13))}
    )
    inputs = [rng.normal(0, 0.1, (20, 42)).astype(np.float32)]
    first, second = (np.diff(model.score([model.open()], inputs)) for model in (plain, mapped))
    np.testing.assert_allclose(first, second, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "budget"),
    [("compact-6k", 6000), ("compact-12k", 12_000), ("compact-12k-transform", 12_000)],
)
def test_shipped_compact_models_fill_their_budget(name, budget):
    assert 0.98 * budget < compact.count_parameters(load_model(name)) <= budget


def test_f_ratios(rng):
    classes = rng.integers(2, size=40_000)
    features = rng.normal(np.outer(classes, [0, 2, 2]), [1, 1, 2])
    np.testing.assert_allclose(f_ratios(features, classes), [0, 1, 0.25], atol=0.04)


def test_stream_weights_undo_overconfidence_and_ignore_noise(rng):
    outputs = rng.integers(4, size=6000)
    honest = [-((rng.normal(outputs)[:, None] - np.arange(4)) ** 2) / 2 for _ in range(2)]
    scores = np.array([honest[0], 4 * honest[1], rng.normal(size=(6000, 4))], np.float32)
    np.testing.assert_allclose(merging_weights(scores, outputs), [1, 0.25, 0], atol=0.07)
