"""Phone models of general speech, adapted to a task."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from digitwire_server.model import load_model
from digitwire_server.network.topology import Topology
from digitwire_shared.cli import main
from digitwire_shared.errors import InputError
from digitwire_shared.manifest import Utterance, read_manifest, write_manifest
from digitwire_training.whole_words.hmm.baum_welch import Example, Hmm, align
from digitwire_training.whole_words.hmm.gaussians import Gaussians, Statistics
from digitwire_training.whole_words.papers.compact_phones import (
    count_as_the_paper,
    ordinary_size,
    shared_sizes,
)
from digitwire_training.whole_words.papers.general_speech import align_states, phone_set, pronounce


def sentence(phones, words=(), word_times=None):
    parts = phones.split()
    timed = tuple(zip(parts[::2], map(int, parts[1::2]), strict=True))
    return Utterance("", Path(), 0, None, words, "", word_times=word_times, phones=timed)


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("parameters", "each", "plain", "transformed"),
    [(6000, 2, (141, 20), (33, 20)), (12_000, 4, (324, 30), (216, 30))],
)
def test_the_sizes_are_those_that_the_paper_prints(parameters, each, plain, transformed):
    assert ordinary_size(parameters, 108) == each
    assert shared_sizes(parameters, 108, transform=False) == plain
    assert shared_sizes(parameters, 108, transform=True) == transformed


@pytest.mark.parametrize(("parameters", "transform"), [(2000, False), (3000, True)])
def test_too_few_parameters_are_refused(parameters, transform):
    with pytest.raises(InputError, match="too few for 108 states"):
        shared_sizes(parameters, 108, transform)


def test_states_find_their_frames_within_a_phone():
    rng = np.random.default_rng(0)
    truth = [np.repeat([0, 1, 2], rng.integers(1, [5, 9, 6])) for _ in range(300)]
    tokens = [rng.normal(4 * np.eye(3)[states]).astype(np.float32) for states in truth]
    thirds = np.concatenate([3 * np.arange(len(states)) // len(states) for states in truth])
    assert (thirds == np.concatenate(truth)).mean() < 0.8
    assert (align_states(tokens) == np.concatenate(truth)).mean() > 0.9


def test_map_weighs_the_prior_as_so_many_frames_and_keeps_unseen_states():
    prior = Gaussians(np.array([[0.0], [5]]), np.ones((2, 1)), np.ones(2), np.arange(2))
    statistics = Statistics(prior)
    statistics.add(np.full((30, 1), 2, np.float32), np.tile(np.float32([1, 0]), (30, 1)))
    adapted = statistics.most_probable(prior, 10, np.zeros(1))
    np.testing.assert_allclose(adapted.means[:, 0], [1.5, 5])
    np.testing.assert_allclose(adapted.variances[:, 0], [(30 * 4 + 10) / 40 - 1.5**2, 1])
    np.testing.assert_allclose(adapted.weights, 1)


def test_transitions_are_counted_for_words_of_different_lengths():
    outputs = np.arange(6 + 8 + 4, dtype=np.int32)
    moves = np.tile([0.5, 0.5, 0], (2, 8, 1))
    topology = Topology(("short", "long"), moves, np.full(4, 0.8), outputs, lengths=(6, 8))
    means = 20.0 * np.eye(len(outputs))
    hmm = Hmm(topology, Gaussians(means, np.ones_like(means), np.ones(18), outputs), np.zeros(18))
    states = np.concatenate((np.arange(6).repeat(4), np.arange(6, 14).repeat(2), [14, 15, 16]))
    counted = align(hmm, [Example(means[states].astype(np.float32), (0, 1))]).topology.moves
    np.testing.assert_allclose(counted[0, :6], [[0.75, 0.25, 0]] * 6, atol=0.01)
    np.testing.assert_allclose(counted[1], [[0.5, 0.5, 0]] * 8, atol=0.01)


def test_a_word_takes_its_commonest_phones_from_the_sentences():
    times = (0.1, 0.2), (0.2, 0.4)
    rows = [
        sentence(f"SIL 10 AH 10 G 5 {vowel} 15 SIL 9", ("a", "go"), times)
        for vowel in ("AW", "OW", "OW")
    ]
    assert pronounce("go", rows) == ("G", "OW")
    assert pronounce("six", rows) == ("S", "IH", "K", "S")
    with pytest.raises(InputError, match="no phones for 'stop'"):
        pronounce("stop", rows)


def test_the_phone_set_keeps_a_rare_phone_that_a_word_needs():
    rows = [sentence(" ".join(f"P{n} 5" for n in range(last)) + " SIL 9") for last in range(1, 41)]
    assert phone_set(rows, {"P39"}) == ("P39", *(f"P{n}" for n in range(34)), "SIL")
    with pytest.raises(InputError, match="no example of the phones ZH"):
        phone_set(rows, {"ZH"})


def test_general_speech_without_phones_is_refused_by_its_line(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(8000), 8000)
    manifest = tmp_path / "a.jsonl"
    manifest.write_text('{"audio_filepath": "a.wav", "text": "one"}')
    out = tmp_path / "a.model"
    result = run("train", "compact-phones", manifest, "--general", manifest, "--out", out)
    assert result.exit_code
    assert "line 1: general speech needs `phones`" in result.stderr


@pytest.fixture(scope="module")
def folder(corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("phones")
    write_manifest(folder / "general.jsonl", read_manifest(corpus / "train-books.jsonl")[:60])
    for name, source, every in ("task", "train-digits", 12), ("test", "dev-digits", 3):
        rows = read_manifest(corpus / f"{source}.jsonl")[::every]
        chosen = [r for r in rows if r.words in (("one",), ("six",), ("eight",))]
        write_manifest(folder / f"{name}.jsonl", chosen)
    return folder


@pytest.mark.parametrize(
    ("flags", "count"),
    [("--clean --ordinary", 5832), ("--clean --weighting mle", 5826), ("--transform", 5826)],
)
def test_each_kind_learns_real_digits_within_the_papers_count(folder, flags, count):
    out = folder / "phones.model"
    result = run(
        "train", "compact-phones", folder / "task.jsonl", "--general", folder / "general.jsonl",
        "--parameters", 6000, "--hours", 0.05, "--codec-of", "gmm", "--out", out, *flags.split(),
    )  # fmt: skip
    assert result.exit_code == 0, result.output
    model = load_model(out)
    assert (model.topology.num_outputs, count_as_the_paper(model)) == (108, count)
    assert model.accepts_profiles == ("--ordinary" not in flags)
    evaluated = run("evaluate", folder / "test.jsonl", "--model", out, "--json")
    assert json.loads(evaluated.stdout)["digit_error"] < 25  # guessing gives 67
