import numpy as np
import pytest

from digitwire_server.network.loop import connect, end_weights, start_weights
from digitwire_server.network.topology import Topology
from digitwire_training.whole_words.hmm import baum_welch
from digitwire_training.whole_words.hmm.baum_welch import Example
from digitwire_training.whole_words.hmm.forward_backward import Trellis
from digitwire_training.whole_words.hmm.mmi import discriminate
from digitwire_training.whole_words.stages.codebooks import k_means

TOPOLOGY = Topology.untrained(("one", "two"), 6)


@pytest.mark.parametrize("step", [1, 2, 5])
def test_the_free_loop_equals_dense_matrix_products(step):
    scores = np.random.default_rng(0).normal(0, 2, (12, TOPOLOGY.num_outputs)).astype(np.float32)
    plain, leaving, arriving = connect(TOPOLOGY.hmms()).power(step)
    matrix = plain.before(np.eye(TOPOLOGY.num_states)) + leaving @ arriving
    likelihoods = np.exp(scores[:, TOPOLOGY.outputs].astype(float))
    alpha, beta = [start_weights(TOPOLOGY) * likelihoods[0]], [end_weights(TOPOLOGY, step)]
    for forwards, backwards in zip(likelihoods[1:], likelihoods[:0:-1], strict=True):
        alpha.append(alpha[-1] @ matrix * forwards)
        beta.insert(0, matrix @ (beta[0] * backwards))
    total = alpha[-1] @ beta[-1]
    posteriors = Trellis(TOPOLOGY).posteriors(scores, step, None)
    assert posteriors.log_likelihood == pytest.approx(np.log(total), abs=1e-3)
    np.testing.assert_allclose(posteriors.states, np.multiply(alpha, beta) / total, atol=1e-4)


def test_the_transcripts_together_make_up_the_free_loop():
    scores = np.random.default_rng(1).normal(0, 1, (7, TOPOLOGY.num_outputs)).astype(np.float32)
    trellis = Trellis(TOPOLOGY)
    transcripts = [words for length in range(5) for words in np.ndindex(*[2] * length)]
    each = [trellis.posteriors(scores, 2, words).log_likelihood for words in transcripts]
    free = trellis.posteriors(scores, 2, None).log_likelihood
    assert np.logaddexp.reduce(each) == pytest.approx(free, abs=1e-4)
    assert each[-1] == -np.inf


def sample_examples(rng, means, deviation, count=150):
    examples, speech = [], []
    for _ in range(count):
        words = tuple(rng.integers(2, size=2).tolist())
        states = np.concatenate([6 * word + np.arange(6) for word in words])
        path = np.pad(np.repeat(states, rng.geometric(0.25, len(states))), 8, constant_values=12)
        features = rng.normal(means[path], deviation).astype(np.float32)
        examples.append(Example(features, words))
        speech.append(path != 12)
    return examples, speech


def test_training_recovers_a_known_model():
    rng = np.random.default_rng(0)
    means = rng.normal(0, 3, (13, 8))
    examples, speech = sample_examples(rng, means, 1)
    hmm, likelihoods = baum_welch.flat_start(TOPOLOGY, examples, speech), []
    for _ in range(8):
        hmm, likelihood = baum_welch.reestimate(hmm, examples)
        likelihoods.append(likelihood)
    assert likelihoods[-1] > likelihoods[0] + 1
    np.testing.assert_allclose(hmm.gaussians.means[:13], means, atol=0.3)
    np.testing.assert_allclose(hmm.gaussians.variances[:12], 1, atol=0.3)
    np.testing.assert_allclose(hmm.topology.moves[:, :, 0], 0.75, atol=0.08)

    doubled = baum_welch.split(hmm, 2, 4).gaussians
    assert np.bincount(doubled.owners).tolist() == [2] * 12 + [4] * 3
    np.testing.assert_allclose(doubled.merged().means, hmm.gaussians.means, atol=1e-9)


def test_discriminative_passes_raise_their_objective():
    rng = np.random.default_rng(0)
    examples, speech = sample_examples(rng, rng.normal(0, 1, (13, 4)), 1)
    hmm, objectives = baum_welch.flat_start(TOPOLOGY, examples, speech), []
    for _ in range(3):
        hmm, objective = discriminate(hmm, examples, 1)
        objectives.append(objective)
    assert objectives[0] < objectives[1] < objectives[2]


def test_k_means_finds_planted_centres():
    rng = np.random.default_rng(0)
    centres = np.array([[-20, 0], [0, 20], [20, 0]])
    found = k_means(rng.normal(np.repeat(centres, 300, axis=0), 1), 3, rng)
    np.testing.assert_allclose(found[np.argsort(found[:, 0])], centres, atol=0.2)
