import json

import numpy as np
import pytest
import soundfile
import torch
from click.testing import CliRunner

from digitwire_server.acoustic import neural
from digitwire_server.acoustic.features import FeatureStream
from digitwire_server.acoustic.products import FINE
from digitwire_server.frames import frames_of_codes
from digitwire_server.model import load_model
from digitwire_shared.cli import main
from digitwire_shared.codecs import default_codec
from digitwire_shared.manifest import read_manifest, write_manifest
from digitwire_training.whole_words.job import Inputs, Job
from digitwire_training.whole_words.trainers import neural as trainer
from digitwire_training.whole_words.trainers.neural_network import Tdnn, window_recipe


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_gmm_trains_from_transcripts_alone_and_the_seed_fixes_it(manifest, tmp_path):
    def train(name, *extra):
        path = tmp_path / name / "mine.model"
        run("train", "gmm", manifest, "--out", path, "--hours", 0.04, "--mmi-passes", 1, *extra)
        return path

    first = train("first", "--gaussians", 2, "--dev", manifest)
    output = run("evaluate", manifest, "--model", first, "--json", "-D", 1, "-D", 3)
    rows = [json.loads(line) for line in output.splitlines()]
    assert [(row["D"], row["digits"], row["digit_error"]) for row in rows] == [
        (1, 60, 0),
        (3, 60, 0),
    ]
    assert load_model(first).words == ("one", "four", "seven")
    clean = "--clean", "--codec-of", "gmm", "--gaussians", 1
    assert train("a", *clean).read_bytes() == train("b", *clean).read_bytes()
    assert train("a", *clean).read_bytes() != train("b", *clean, "--seed", 1).read_bytes()


def test_a_stopped_network_goes_on_to_the_same_weights(manifest, tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "_CHECKPOINT_EVERY", 2)
    inputs = Inputs((manifest,), clean=True, codec=default_codec())

    def stop(model):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        trainer.train_neural(Job(inputs, tmp_path / "a"), 4, stop)
    checkpoints = []
    resumed = trainer.train_neural(Job(inputs, tmp_path / "a"), 4, checkpoints.append)
    assert len(checkpoints) == 1
    assert resumed.hash == trainer.train_neural(Job(inputs, tmp_path / "b"), 4).hash


def test_the_served_network_equals_the_trained_one(monkeypatch):
    monkeypatch.setattr(neural, "COARSE", FINE)  # so that rounding cannot hide a small fault
    codes = np.random.default_rng(0).integers(64, size=(40, 7)).astype(np.uint8)
    frames, recipe = frames_of_codes(default_codec(), codes, 2), window_recipe(np.zeros(14))
    inputs = FeatureStream(recipe).push(frames, last=True)[1]
    torch.manual_seed(0)
    network = Tdnn(inputs, 32, 5)
    trained = network(torch.from_numpy(np.vstack((inputs, inputs))), [40, 40])[40:]
    served = network.export(recipe, np.zeros(5, np.float32)).score_utterance(frames)
    np.testing.assert_allclose(served, trained.detach().numpy(), atol=5e-3)


def test_evaluate_reports_each_snr_and_method(manifest, tmp_path):
    soundfile.write(tmp_path / "hiss.wav", np.random.default_rng(0).normal(0, 0.1, 40_000), 8000)
    noise = tmp_path / "noise.jsonl"
    noise.write_text('{"audio_filepath": "hiss.wav", "text": ""}')
    methods = "--method", "none", "--method", "repetition"
    table = run("evaluate", manifest, "--model", "gmm", "--noise", noise, *methods).splitlines()
    assert [line.split()[2:4] for line in table[1:7]] == [
        ["none", value] for value in ("20", "15", "10", "5", "0", "60")
    ]
    assert len(table) == 13


@pytest.mark.parametrize(
    "kind",
    [
        "discrete --mmi-codebooks",
        "tied-posterior",
        "streams",
        "compact --parameters 3000",
        "compact --parameters 3000 --transform --weighting fast-fd",
    ],
)
def test_each_papers_model_learns(manifest, kind):
    out = manifest.with_name("paper.model")
    run(
        "train",
        *kind.split(),
        manifest,
        "--out",
        out,
        "--hours",
        0.05,
        "--clean",
        "--codec-of",
        "gmm",
    )
    assert json.loads(run("evaluate", manifest, "--model", out, "--json"))["digit_error"] < 10


def test_durations_are_added_for_the_words_that_have_examples(manifest, tmp_path):
    run("train", "durations", manifest, "--base", "gmm", "--out", tmp_path / "timed.model")
    model = load_model(tmp_path / "timed.model")
    means = model.durations["normalised"].means
    assert [model.words[word] for word in np.flatnonzero(means)] == ["one", "four", "seven"]
    assert model.tuning.durations == "none"


def test_command_words_on_real_speech(corpus, tmp_path):
    for part in "train", "dev":
        rows = read_manifest(corpus / f"{part}-other.jsonl")
        chosen = [row for row in rows if row.words in (("yes",), ("stop",), ("left",), ("down",))]
        write_manifest(tmp_path / f"{part}.jsonl", chosen)
    out = tmp_path / "commands.model"
    run(
        "train", "gmm", tmp_path / "train.jsonl", "--out", out, "--hours", 0.15, "--codec-of", "gmm"
    )
    row = json.loads(run("evaluate", tmp_path / "dev.jsonl", "--model", out, "--json"))
    assert row["digits"] > 25
    assert row["digit_error"] < 20
