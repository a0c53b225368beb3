"""Fine-tunes the listener on scenes.

Beside the text and its marks, it learns each row's phone, which speeds up the encoder's learning,
and one of the decoder's heads learns to look at the word that comes next, which gives word times.
"""

import sys
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from tqdm import tqdm

from digitwire_server.listener.marks import BLANK
from digitwire_training.common.checkpoints import Checkpoints
from digitwire_training.listener.batches import IGNORED, Batch, Batches
from digitwire_training.listener.network import Network
from digitwire_training.listener.optimiser import TurnedAdam
from digitwire_training.numbers import layout

_RATES = {
    "bridge": 2e-4, "encoder": 8e-5, "decoder": 1e-4, "embedding": 3e-4, "marker": 2e-3,
    "phones": 5e-4,
}  # fmt: skip
# The rest of the decoder is frozen, and keeps its knowledge of English.
_TRAINED_IN_DECODER = ("encoder_attn", "layer_norm", "bias", "self_attn.q_proj")
_MARK_WEIGHT, _PHONE_WEIGHT, _GAZE_WEIGHT = 0.4, 0.2, 0.06
# A scene with this loss counts half. Those that nobody could make out add little but noise.
_HOPELESS = 8.0
_PARTS = 2  # batches in an update, each on a thread of its own
_WARM_UP, _REPORT_EVERY, _SAVE_EVERY = 20, 50, 100  # updates
_AVERAGE_EVERY, _AVERAGED = 10, 400
_COOLING = 0.4  # the last share of the updates, over which the rates fall to nothing


class _Losses(NamedTuple):
    text: Tensor
    marks: Tensor
    phones: Tensor
    gaze: Tensor


class Learner:
    def __init__(self, network: Network) -> None:
        self.network = network
        width = network.decoder.embed_tokens.embedding_dim
        self._phones = nn.Linear(width, layout.NUM_OUTPUTS - layout.SILENCE)
        network.encoder.embed_positions.requires_grad_(False)
        for name, weight in network.decoder.named_parameters():
            weight.requires_grad_(any(part in name for part in _TRAINED_IN_DECODER))
        parts = {**dict(network.named_children()), "phones": self._phones}
        groups = {n: [w for w in p.parameters() if w.requires_grad] for n, p in parts.items()}
        groups["embedding"] = [network.decoder.own_changes]
        network.decoder.own_changes.requires_grad_()
        self._trained = [weight for group in groups.values() for weight in group]
        self._rates = [_RATES[name] for name, group in groups.items() for _ in group]
        self._optimisers = list(map(TurnedAdam, self._trained))
        self._average = {name: value.clone() for name, value in self._state().items()}

    def learn(self, batches: Batches, updates: int, checkpoints: Checkpoints) -> None:
        """Leaves the network with a moving average of its weights, which errs less than any."""
        recent, first = [], self._resume(checkpoints)
        with ThreadPoolExecutor(_PARTS, initializer=_prepare_thread) as threads:
            for update in tqdm(range(first, updates), "learning", disable=None):
                share = min((update + 1 - first) / _WARM_UP, 1, (1 - update / updates) / _COOLING)
                recent += self._update(partial(batches.of_update, update), share, threads)
                if (done := update + 1) % _AVERAGE_EVERY == 0 or done == updates:
                    for name, value in self._state().items():
                        weight = _AVERAGE_EVERY / np.clip(done / 4, _AVERAGE_EVERY, _AVERAGED)
                        self._average[name].lerp_(value, weight)
                if done % _REPORT_EVERY == 0:
                    means = zip(_Losses._fields, np.mean(recent, axis=0), strict=True)
                    report = ", ".join(f"{name} {mean:.3f}" for name, mean in means)
                    tqdm.write(f"{done}: {report}", sys.stderr)
                    recent.clear()
                if done % _SAVE_EVERY == 0 or done == updates:
                    self._save(checkpoints, done)
        self.network.load_state_dict(self._average, strict=False)

    def _update(
        self, batch_of: Callable[[int], Batch], share_of_rates: float, threads: Executor
    ) -> list[list[float]]:
        """Returns the losses of each part."""

        def gradients(part: int) -> tuple[list[float], tuple[Tensor, ...]]:
            text, marks, phones, gaze = losses = self._losses(batch_of(part))
            total = text + _MARK_WEIGHT * marks + _PHONE_WEIGHT * phones + _GAZE_WEIGHT * gaze
            return [loss.item() for loss in losses], torch.autograd.grad(total, self._trained)

        losses, each = zip(*threads.map(gradients, range(_PARTS)), strict=True)
        # A part with a scene that cannot be made out counts no more than another.
        sizes = [nn.utils.get_total_norm(own).clamp(min=1) for own in each]

        def step(optimiser: TurnedAdam, rate: float, *own: Tensor) -> None:
            optimiser.step(sum(map(torch.div, own, sizes), torch.zeros(())), rate * share_of_rates)

        list(threads.map(step, self._optimisers, self._rates, *each))
        return list(losses)

    def _losses(self, batch: Batch) -> _Losses:
        network = self.network
        encoded = network.encoder(network.bridge(batch.inputs), batch.lengths)
        lengths = [length // 2 for length in batch.lengths]
        logits, gaze = network.decoder(batch.tokens, batch.counts, encoded, lengths)
        each = functional.cross_entropy(
            logits, batch.targets, ignore_index=IGNORED, reduction="none"
        )
        of_marks = functional.ctc_loss(
            nn.utils.rnn.pad_sequence(network.marker(encoded).log_softmax(dim=1).split(lengths)),
            torch.tensor([*chain(*batch.marks)], dtype=torch.long),
            torch.tensor(lengths),
            torch.tensor([*map(len, batch.marks)]),
            BLANK,
            reduction="none",
            zero_infinity=True,  # Very fast speech may have more marks than rows.
        )

        def tempered(of_scenes: Tensor) -> Tensor:
            total = _HOPELESS * torch.log1p(of_scenes / _HOPELESS).sum()
            return total / (batch.targets != IGNORED).sum()

        return _Losses(
            tempered(torch.stack([own.sum() for own in each.split(batch.counts)])),
            tempered(of_marks),
            functional.cross_entropy(self._phones(encoded), batch.phones, ignore_index=IGNORED),
            -(gaze * batch.spans).sum() / batch.spans.sum().clamp(min=1),
        )

    def _state(self) -> dict[str, Tensor]:
        return self.network.state_dict() | self._phones.state_dict(prefix="phones.")

    def _save(self, checkpoints: Checkpoints, done: int) -> None:
        for stage, state in ("average", self._average), ("listener", self._state()):
            arrays = {name: value.numpy() for name, value in state.items()}
            checkpoints.save(stage, arrays | {"updates": np.array(done)})

    def _resume(self, checkpoints: Checkpoints) -> int:
        """The updates that are done. The optimiser's moments are soon learnt again."""
        if not (saved := checkpoints.load("listener")):
            return 0
        average = checkpoints.load("average") or saved
        for name, value in self._state().items():
            value.copy_(torch.from_numpy(saved[name]))
            self._average[name].copy_(torch.from_numpy(average[name]))
        return int(saved["updates"])


def _prepare_thread() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
