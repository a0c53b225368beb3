"""`digitwire train numbers`, its network and its loss."""

import json
import multiprocessing
import os
import shutil
import time

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from scipy.special import softmax

from digitwire_server.acoustic.features import FeatureStream
from digitwire_server.frames import frames_of_codes
from digitwire_server.model import SHIPPED, load_model
from digitwire_shared.cli import main
from digitwire_shared.codecs import default_codec
from digitwire_shared.frontend import compute_features
from digitwire_training.numbers import layout
from digitwire_training.numbers.learning import export, learner
from digitwire_training.numbers.learning.loss import SCALE, Targets, gradient_of
from digitwire_training.numbers.learning.network import BlockNetwork, block_recipe
from digitwire_training.numbers.learning.teacher import Teacher
from digitwire_training.numbers.scenes.surroundings import UNSURE


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


needs_flite = pytest.mark.skipif(not shutil.which("flite"), reason="needs the flite synthesiser")


@needs_flite
def test_it_learns_from_transcripts_alone(manifest, tmp_path, monkeypatch):
    monkeypatch.setattr(learner, "_HIDDEN", 32)
    monkeypatch.setattr(learner, "_WARM_UP", 5)
    out = tmp_path / "mine.model"
    options = "--clean", "--synthetic", 25, "--updates", 120, "--dev", manifest
    run("train", "numbers", manifest, *options, "--out", out)
    row = json.loads(run("evaluate", manifest, "--model", out, "--json"))
    assert (row["digits"], row["wrong"]) == (60, 0)
    assert row["digit_error"] < 5
    assert load_model(out).codec.hash == default_codec().hash


@needs_flite
def test_a_stopped_run_goes_on_to_the_same_weights(manifest, tmp_path, monkeypatch):
    def train(name):
        options = "--synthetic", 8, "--updates", 4, "--out", tmp_path / name / "m.model"
        run("train", "numbers", manifest, *options)
        return (tmp_path / name / "m.model").read_bytes()

    def stop_at_the_fourth(self, *arguments):
        seen.append(arguments)
        if len(seen) == 4:
            raise InterruptedError
        return add_gradients(self, *arguments)

    monkeypatch.setattr(learner, "_HIDDEN", 32)
    monkeypatch.setattr(learner, "_CHECKPOINT_EVERY", 2)
    unbroken, seen, add_gradients = train("unbroken"), [], learner.Learner._add_gradients
    monkeypatch.setattr(learner.Learner, "_add_gradients", stop_at_the_fourth)
    with pytest.raises(InterruptedError):
        train("stopped")
    assert train("stopped") == unbroken
    assert len(seen) == 6


@needs_flite
def test_what_a_second_job_learns_is_in_the_model(manifest, tmp_path, monkeypatch):
    def only_wait(self, updates, others):
        while self._done < updates:
            time.sleep(0.05)

    monkeypatch.setattr(learner, "_HIDDEN", 32)
    monkeypatch.setattr(learner.Learner, "_lead", only_wait)
    options = "--synthetic", 8, "--updates", 3, "--jobs", 2, "--out", tmp_path / "m.model"
    run("train", "numbers", manifest, *options)
    assert load_model(tmp_path / "m.model").acoustic.arrays["last"].any()  # it starts as zeros
    assert not multiprocessing.active_children()


@needs_flite
def test_a_job_that_dies_stops_the_run_and_keeps_the_checkpoint(manifest, tmp_path, monkeypatch):
    monkeypatch.setattr(learner, "_HIDDEN", 32)
    monkeypatch.setattr(learner.Learner, "_help", lambda *_: os._exit(9))
    options = "--synthetic", 8, "--updates", 500, "--jobs", 2, "--out", tmp_path / "m.model"
    result = CliRunner().invoke(main, list(map(str, ("train", "numbers", manifest, *options))))
    assert result.exit_code and "a training job ended with the status 9" in result.stderr
    assert list(tmp_path.rglob("network.npz")) and not (tmp_path / "m.model").exists()


@needs_flite
def test_a_teacher_changes_what_is_learnt(manifest, tmp_path, monkeypatch):
    def last_layer(*flags):
        options = "--synthetic", 8, "--updates", 2, "--out", tmp_path / "m.model"
        run("train", "numbers", manifest, *options, *flags)
        return load_model(tmp_path / "m.model").acoustic.arrays["last"]

    monkeypatch.setattr(learner, "_HIDDEN", 32)
    monkeypatch.setattr(learner, "_TAUGHT_FRAME_WEIGHT", learner._FRAME_WEIGHT)
    assert (last_layer() != last_layer("--teacher", "numbers")).any()  # reruns are otherwise equal


@pytest.mark.parametrize("flag", ["--teacher", "--start-from"])
def test_a_model_of_another_kind_is_refused(manifest, tmp_path, flag):
    arguments = "train", "numbers", manifest, flag, "tdnn", "--out", tmp_path / "m.model"
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code and f"{flag} needs a model of the kind `numbers`" in result.stderr


def test_a_new_word_is_named_and_not_dropped_in_silence(manifest, tmp_path):
    rows = [json.loads(line) | {"text": "cancel"} for line in manifest.read_text().splitlines()]
    (new := manifest.with_name("new.jsonl")).write_text("\n".join(map(json.dumps, rows)))
    train = ["train", "numbers", str(manifest), "--out", str(tmp_path / "m.model")]
    refused = CliRunner().invoke(main, [*train, str(new)])
    assert refused.exit_code == 1
    assert "would drop the recordings of 'cancel' (30)" in refused.stderr
    assert "--commands" in refused.stderr
    as_other = CliRunner().invoke(main, [*train, "--other", str(new)]).stderr
    assert "dropping the recordings of 'cancel' (30)" in as_other


def test_the_teacher_gives_each_scene_its_rows_of_odds(speak):
    model = load_model("numbers")
    features = [compute_features(speak(d), model.codec.filterbank, 2) for d in ("2", "6")]
    lengths = [len(features[0]) + 1, len(features[1]) - 1]
    odds = Teacher(model.acoustic).odds(features, lengths)
    assert odds.shape == (sum(lengths), layout.NUM_OUTPUTS)
    assert odds.sum(axis=1) == pytest.approx(1, abs=1e-4)
    for word, own in zip(("two", "six"), np.split(odds, lengths[:1]), strict=True):
        of_word = own[:, np.unique(layout.outputs_of(layout.word_phones(word)))].sum(axis=1)
        assert own[0, layout.SILENCE] > 0.9 and of_word[of_word > 0.5].sum() > 8


def test_a_teachers_odds_take_most_of_the_labels_place():
    rng, labels = np.random.default_rng(0), np.array([3, layout.FIRST_PLAIN, UNSURE], np.int16)
    logits = rng.normal(size=(3, layout.NUM_OUTPUTS)).astype(np.float32)
    taught = rng.dirichlet(np.ones(layout.NUM_OUTPUTS), 3).astype(np.float32)
    offsets, plain = np.zeros(layout.NUM_OUTPUTS + 1, np.float32), Targets(labels, [3], [[]])
    alone, with_teacher = (
        gradient_of(logits, targets, offsets, 1.0, False)[0]
        for targets in (plain, plain._replace(taught=taught))
    )
    aims = 0.85 * taught + 0.15 * np.eye(layout.NUM_OUTPUTS)[labels]
    assert with_teacher[:2] == pytest.approx((softmax(logits, axis=1) - aims)[:2], abs=1e-5)
    assert (with_teacher[2] == alone[2]).all()


@pytest.mark.parametrize("step", [2, 5])
def test_the_server_scores_as_the_trained_network_does(step):
    torch.manual_seed(0)
    codec, recipe = default_codec(), block_recipe(load_model("tdnn").acoustic.arrays["prior"])
    frames = frames_of_codes(
        codec, np.random.default_rng(0).integers(64, size=(60, 7), dtype="u1"), step
    )
    inputs = FeatureStream(recipe).push(frames, last=True)[1]
    network = BlockNetwork(inputs, 32).eval()
    for head in network.shared, network.own, network.last_bias:
        torch.nn.init.normal_(head, std=0.2)
    offsets = np.zeros(layout.NUM_OUTPUTS + 1, np.float32)
    served = export.model_of(network.weights(), offsets, recipe, codec).acoustic

    again = BlockNetwork(inputs * 2, 32).eval()  # with other input statistics
    again.take_weights(served.arrays)
    for twin in network, again:
        logits = twin(torch.from_numpy(inputs), [len(inputs)], twin.last()).detach().numpy()
        expected = logits[frames.times // 2] + served.arrays["offsets"][:-1]
        errors = np.abs(served.score_utterance(frames)[:, :-1] - expected)
        assert errors.max() < 0.2 and errors.mean() < 0.03  # the server multiplies in 8 bits


def test_a_deeper_network_starts_out_as_the_shallower_one():
    earlier = load_model(SHIPPED / "earlier" / "numbers.3.model")
    codes = np.random.default_rng(0).integers(64, size=(60, 7), dtype="u1")
    frames = frames_of_codes(earlier.codec, codes, 2)
    inputs = FeatureStream(earlier.acoustic.recipe).push(frames, last=True)[1]
    network, arrays = BlockNetwork(inputs, 192).eval(), earlier.acoustic.arrays
    network.take_weights(arrays)
    logits = network(torch.from_numpy(inputs), [len(inputs)], network.last()).detach().numpy()
    served = earlier.acoustic.score_utterance(frames) - arrays["offsets"]
    assert len(network.layers) > len(arrays["lookaheads"])
    assert np.abs(served[:, :-1] - logits[frames.times // 2]).mean() < 0.05 * logits.std()  # 8 bits


def test_the_gradient_is_that_of_the_losses():
    rng, word = np.random.default_rng(0), layout.NUMBER_WORDS.index("two")
    labels = np.full(30, layout.SILENCE, np.int16)
    labels[5:15] = np.repeat(layout.outputs_of(layout.word_phones("two")), 2)
    labels[18:24], labels[:2] = layout.FIRST_PLAIN + 3, -1
    targets = Targets(labels, [30], [[(word, 10, 30)]])
    logits, direction = rng.normal(size=(2, 30, layout.NUM_OUTPUTS)).astype(np.float32)
    offsets = rng.normal(size=layout.NUM_OUTPUTS + 1).astype(np.float32)

    def loss(distance):
        _, (sequence, frame) = gradient_of(
            logits + distance * direction, targets, offsets, 0.3, True
        )
        return sequence / SCALE + 0.3 * frame

    gradient, (sequence, _) = gradient_of(logits, targets, offsets, 0.3, True)
    assert sequence > 1
    assert (gradient * direction).sum() == pytest.approx(
        (loss(0.01) - loss(-0.01)) / 0.02, rel=0.01
    )
