"""The listener's trainer, on a small random network in place of Whisper."""

import shutil
from string import ascii_lowercase

import numpy as np
import pytest
import torch
from click.testing import CliRunner

from digitwire_server.listener.inputs import MAX_ROWS, inputs_of, without_long_pauses
from digitwire_server.listener.marks import marks_of
from digitwire_server.listener.spelling import CUT_WORD, END, NO_TIMES, SPECIAL_PIECES, START
from digitwire_server.model import load_model
from digitwire_server.recognition.inbox import decode_frames
from digitwire_shared.cli import main
from digitwire_shared.codecs import default_codec
from digitwire_shared.vocabulary import DIGIT_WORDS
from digitwire_training.evaluation.regression import conditional_logit
from digitwire_training.evaluation.sets import encode
from digitwire_training.listener import learner, whisper
from digitwire_training.listener.export import listener_of
from digitwire_training.listener.network import Decoder, Encoder, Network
from digitwire_training.listener.optimiser import TurnedAdam
from digitwire_training.listener.rounded_layers import Convolution, Linear

PIECES = [*SPECIAL_PIECES, *ascii_lowercase, *" '-", *(f" {word}" for word in DIGIT_WORDS)]
needs_flite = pytest.mark.skipif(not shutil.which("flite"), reason="needs the flite synthesiser")


def small_start(_own_words=(), width=64):
    torch.manual_seed(0)
    weights = Encoder(width, 2, MAX_ROWS).state_dict(prefix="encoder.")
    weights |= Decoder(width, 2, 448, len(PIECES), torch.arange(0)).state_dict(prefix="decoder.")
    del weights["decoder.own_changes"]
    for name in weights:
        weights[name] *= 0.1 if "embed" in name else 1
    return whisper.Start(weights, PIECES)


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_the_server_scores_as_the_trainer_does(speak):
    network, codec = Network(small_start(width=128).weights, [END, 7]), default_codec()
    with torch.no_grad():
        network.decoder.own_changes.normal_(0, 0.05)
        for name, weight in network.named_parameters():
            weight *= (
                3 if weight.dim() > 1 and "embed" not in name else 1
            )  # so that attention counts
    listener = listener_of(network.arrays(), PIECES)
    frames = decode_frames(codec, encode(speak("4071"), codec, 3))
    words = "four", "oh", "seven", CUT_WORD
    tokens = listener.spelling.tokens(words)
    inputs, _ = without_long_pauses(inputs_of(frames.times, frames.steps, frames.vectors))
    inputs = torch.from_numpy(inputs)
    with torch.no_grad():
        encoded = network.encoder(network.bridge(inputs), [len(inputs)])
        given = torch.tensor([START, NO_TIMES, *tokens])
        logits, _ = network.decoder(given, [len(given)], encoded, [len(encoded)])
        marks, wanted = network.marker(encoded).log_softmax(1), torch.tensor(marks_of(words))
        of_marks = torch.nn.functional.ctc_loss(marks, wanted, [len(marks)], [4], reduction="sum")
    each = logits.log_softmax(1)[range(1, len(given)), [*tokens, END]].numpy()
    transcriber = listener.transcriber(frames)
    transcriber.score([words])
    expected = each[:2].sum(), each[2:4].sum(), *each[4:]  # "oh" is a space and two letters
    assert np.ptp(each) > 1
    assert transcriber.word_scores(tokens) == pytest.approx(expected, abs=0.15)
    assert transcriber.transcripts()[0].by_marks == pytest.approx(-of_marks.item(), rel=0.01)


@pytest.mark.parametrize("rows", [1, 37, 200])
@pytest.mark.parametrize("kind", ["linear", "dilated", "strided"])
def test_rounded_layers_give_torchs_results_and_gradients(kind, rows):
    torch.manual_seed(rows)
    inputs = (torch.randn(2 * rows, 64) + 1).requires_grad_()
    if kind == "linear":
        layer = Linear(64, 96)
        exact = torch.nn.functional.linear(inputs, layer.weight, layer.bias)
    else:
        gap, stride = (2, 1) if kind == "dilated" else (1, 2)
        layer = Convolution(64, 96, 3, stride, dilation=gap)
        exact = torch.conv1d(inputs.T, layer.weight, layer.bias, stride, gap, gap).T
    # As in training, a few rows hold most of the gradient.
    gradient = torch.randn_like(exact) * torch.rand(len(exact), 1) ** 8

    def with_gradients(out):
        return out, *torch.autograd.grad(out, (inputs, layer.weight, layer.bias), gradient)

    for found, wanted in zip(with_gradients(layer(inputs)), with_gradients(exact), strict=True):
        assert (found - wanted).norm() < 0.04 * wanted.norm()


def test_the_optimiser_beats_adam_where_a_few_directions_hold_the_power():
    torch.manual_seed(0)
    mixing = torch.logspace(0, -2.5, 32)[:, None] * torch.linalg.qr(torch.randn(32, 32))[0]
    wanted = torch.randn(8, 32)
    ours, adams = torch.zeros(8, 32), torch.zeros(8, 32)
    turned, adam = TurnedAdam(ours), torch.optim.Adam([adams], 0.02, (0.9, 0.98))
    for _ in range(300):
        inputs = torch.randn(64, 32) @ mixing
        turned.step((ours - wanted) @ inputs.T @ inputs, 0.02)
        adams.grad = (adams - wanted) @ inputs.T @ inputs
        adam.step()
    assert (ours - wanted).norm() < 0.75 * (adams - wanted).norm()


@needs_flite
def test_training_lowers_the_loss_and_keeps_the_first_pass(manifest, tmp_path, monkeypatch, speak):
    monkeypatch.setattr(whisper, "whisper_tiny", small_start)
    monkeypatch.setattr(learner, "_WARM_UP", 1)
    monkeypatch.setattr(learner, "_RATES", dict.fromkeys(learner._RATES, 5e-3))
    options = "--base", "numbers-fast", "--synthetic", 40, "--updates", 20
    trained = run("train", "listener", manifest, *options, "--out", tmp_path / "m.model")
    assert trained.exit_code == 0, trained.stderr
    model = load_model(tmp_path / "m.model")
    assert model.acoustic_hash == load_model("numbers").acoustic_hash
    transcriber = model.listener.transcriber(
        decode_frames(model.codec, encode(speak("47"), model.codec, 2))
    )
    transcriber.score([("four", "seven")])
    assert transcriber.transcripts()[0].by_decoder > 3 * np.log(1 / len(PIECES)) + 1.5


def test_the_confidence_is_fitted_on_a_users_recordings(manifest, tmp_path):
    out = tmp_path / "mine.model"
    assert run("train", "confidence", "--dev", manifest, "--out", out).exit_code == 0
    model, shipped = load_model(out), load_model("numbers")
    assert model.fusion.ranking != shipped.fusion.ranking
    assert model.fusion.letters.string.keys() == shipped.fusion.letters.string.keys()
    assert '"wrong": 0' in run("evaluate", manifest, "--model", out, "--json").stdout
    refused = run("train", "confidence", "--base", "numbers-fast", "--dev", manifest, "--out", out)
    assert "has no second pass" in refused.stderr


def test_a_conditional_logit_finds_the_weights_behind_its_choices():
    rng, choices = np.random.default_rng(0), []
    for _ in range(2000):
        rows = rng.normal(size=(rng.integers(2, 5), 2))
        chosen = np.argmax(rows @ (1.5, -0.5) + rng.gumbel(size=len(rows)))
        choices.append([({"a": a, "b": b}, i == chosen) for i, (a, b) in enumerate(rows)])
    weights = conditional_logit(choices, [1] * len(choices), {})
    assert weights == pytest.approx({"a": 1.5, "b": -0.5}, abs=0.15)
