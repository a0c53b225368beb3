"""Fine-tunes the listener on scenes.

Beside the text, it learns each row's phone, which speeds up the encoder's learning, and one of
the decoder's heads learns to look at the word that comes next, which gives word times.
"""

import sys
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from tqdm import tqdm

from digitwire_training.common.checkpoints import Checkpoints
from digitwire_training.listener.batches import IGNORED, Batch, Batches
from digitwire_training.listener.network import Network
from digitwire_training.numbers import layout

_RATES = {"bridge": 2e-4, "encoder": 8e-5, "decoder": 1e-4, "embedding": 2e-4, "phones": 2e-3}
# The rest of the decoder is frozen, and keeps its knowledge of English.
_TRAINED_IN_DECODER = ("encoder_attn", "layer_norm", "bias", "self_attn.q_proj")
_PHONE_WEIGHT, _GAZE_WEIGHT = 0.3, 0.1
_WARM_UP, _SAVE_EVERY = 40, 250  # updates


class Learner:
    """Of the embeddings, only those of `own_tokens` are trained. The others would sink with their
    rarity in the scenes, and any of them may be a user's command."""

    def __init__(self, network: Network, own_tokens: Sequence[int]) -> None:
        self.network = network
        embedding = network.decoder.embed_tokens.weight
        self._phones = nn.Linear(embedding.shape[1], layout.NUM_OUTPUTS - layout.SILENCE)
        is_own = torch.zeros(len(embedding), 1).index_fill(0, torch.tensor(own_tokens), 1)
        embedding.register_hook(lambda gradient: gradient * is_own)
        network.encoder.embed_positions.requires_grad_(False)
        for name, weight in network.decoder.named_parameters():
            weight.requires_grad_(any(part in name for part in _TRAINED_IN_DECODER))
        parts = {**dict(network.named_children()), "phones": self._phones}
        groups = {n: [w for w in p.parameters() if w.requires_grad] for n, p in parts.items()}
        groups["embedding"] = list(network.decoder.embed_tokens.requires_grad_().parameters())
        self._trained = [weight for group in groups.values() for weight in group]
        self._optimiser = torch.optim.AdamW(
            [{"params": group, "name": name} for name, group in groups.items()],
            betas=(0.9, 0.98),
            weight_decay=0,
            fused=True,
        )

    def learn(self, batches: Batches, updates: int, checkpoints: Checkpoints) -> None:
        recent = []
        for update in tqdm(range(self._resume(checkpoints), updates), "learning", disable=None):
            losses = self._losses(batches.of_update(update))
            (losses[0] + _PHONE_WEIGHT * losses[1] + _GAZE_WEIGHT * losses[2]).backward()
            nn.utils.clip_grad_norm_(self._trained, 1)
            for group in self._optimiser.param_groups:
                share = min((update + 1) / _WARM_UP, 1, 1.1 * (1 - update / updates))
                group["lr"] = _RATES[group["name"]] * share
            self._optimiser.step()
            self._optimiser.zero_grad()
            recent.append([loss.item() for loss in losses])
            if (done := update + 1) % 50 == 0:
                text, phones, gaze = np.mean(recent, axis=0)
                tqdm.write(
                    f"{done}: text {text:.3f}, phones {phones:.3f}, gaze {gaze:.3f}", sys.stderr
                )
                recent.clear()
            if done % _SAVE_EVERY == 0 or done == updates:
                state = {name: value.numpy() for name, value in self._state().items()}
                checkpoints.save("listener", state | {"updates": np.array(done)})

    def _losses(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        network = self.network
        encoded = network.encoder(network.bridge(batch.inputs), batch.lengths)
        lengths = [length // 2 for length in batch.lengths]
        logits, gaze = network.decoder(batch.tokens, batch.counts, encoded, lengths)
        return (
            functional.cross_entropy(logits, batch.targets, ignore_index=IGNORED),
            functional.cross_entropy(self._phones(encoded), batch.phones, ignore_index=IGNORED),
            -(gaze * batch.spans).sum() / batch.spans.sum().clamp(min=1),
        )

    def _state(self) -> dict[str, Tensor]:
        return self.network.state_dict() | self._phones.state_dict(prefix="phones.")

    def _resume(self, checkpoints: Checkpoints) -> int:
        """The updates that are done. The optimiser's moments are soon learnt again."""
        if not (saved := checkpoints.load("listener")):
            return 0
        for name, value in self._state().items():
            value.copy_(torch.from_numpy(saved[name]))
        return int(saved["updates"])
