"""The network learns from the scenes."""

import multiprocessing
import os
from collections.abc import Iterator, Sequence
from multiprocessing.process import BaseProcess

import numpy as np
import torch
from numpy.typing import NDArray
from tqdm import tqdm

from digitwire_server.acoustic.base import Arrays
from digitwire_shared.errors import DigitwireError
from digitwire_training.common.checkpoints import Checkpoints
from digitwire_training.common.optimiser import Optimiser
from digitwire_training.common.precision import PRODUCTS
from digitwire_training.numbers import layout
from digitwire_training.numbers.learning.batches import BLOCKS, Batch, Batches
from digitwire_training.numbers.learning.loss import gradient_of
from digitwire_training.numbers.learning.network import BlockNetwork

_HIDDEN = 192
_SAMPLE = 10  # updates' scenes, for the inputs' spread and the outputs' priors
_PEAK_RATE, _LATER_PEAK_RATE = 3e-3, 1.5e-3  # from nothing, and from trained weights
_WARM_UP = 100  # updates
_FALLING_SHARE = 0.85  # of the updates. Falling to zero averages the noise out of the weights
_FRAMES_ONLY = 600  # updates; sequence training gains little before
_FRAME_WEIGHT, _TAUGHT_FRAME_WEIGHT = 0.2, 0.35
_PRIOR_WEIGHT = 0.6
_CHECKPOINT_EVERY = 250


class Learner:
    """Takes up its checkpoint if there is one, so a run may be stopped, or made longer."""

    def __init__(self, batches: Batches, checkpoints: Checkpoints, start: Arrays | None) -> None:
        torch.set_flush_denormal(True)
        torch.manual_seed(batches.seed)
        self._batches, self._checkpoints = batches, checkpoints
        sample = [batch for update in range(_SAMPLE) for batch in batches.of_update(update)]
        self.network = BlockNetwork(np.concatenate([batch.inputs for batch in sample]), _HIDDEN)
        if start:
            self.network.take_weights(start)
        self._is_fresh = not start
        self._frame_weight = _TAUGHT_FRAME_WEIGHT if batches.teacher else _FRAME_WEIGHT
        self.offsets = _offsets(np.concatenate([batch.targets.labels for batch in sample]))
        self._optimiser = Optimiser(self.network, iterations=4, dtype=PRODUCTS)
        self._done = torch.zeros((), dtype=torch.int64)
        self._tensors = self.network.state_dict() | self._optimiser.state
        self._tensors |= {"updates": self._done, "offsets": torch.from_numpy(self.offsets)}
        self._tensors["prior"] = torch.from_numpy(batches.recipe.prior)
        for name, array in (checkpoints.load("network") or {}).items():
            self._tensors[name].copy_(torch.from_numpy(array))

    def learn(self, updates: int, jobs: int = 1) -> None:
        """Several `jobs` are processes that change the same weights, and never wait for each other.
        So their gradients are a little out of date, and no two runs end alike."""
        if jobs > 1:
            torch.set_num_threads(1)
            for tensor in self._tensors.values():
                tensor.share_memory_()
        others = [
            multiprocessing.get_context("fork").Process(  # which shares the store
                target=self._help, args=(updates, job, os.getpid()), daemon=True
            )
            for job in range(1, jobs)
        ]
        for other in others:
            other.start()
        try:
            self._lead(updates, others)
        finally:
            for other in others:
                other.kill()
                other.join()
        self._save()

    def _lead(self, updates: int, others: Sequence[BaseProcess]) -> None:
        saved, losses = int(self._done), np.zeros(2)
        with tqdm(None, "training", updates, initial=saved, mininterval=10) as progress:
            for count, latest in enumerate(self._updates(updates, 0), 1):
                losses += (latest - losses) / min(count, 100)
                progress.set_postfix_str(f"sequence {losses[0]:.4f}, frame {losses[1]:.3f}", False)
                progress.update(min(updates, done := int(self._done)) - progress.n)
                if done >= saved + _CHECKPOINT_EVERY:
                    saved = done
                    self._save()
                if code := next((other.exitcode for other in others if other.exitcode), None):
                    self._save()
                    raise DigitwireError(
                        f"a training job ended with the status {code}: "
                        f"run the command again to go on from update {done:,}"
                    )

    def _help(self, updates: int, job: int, leader: int) -> None:
        for _ in self._updates(updates, job):
            if os.getppid() != leader:  # it was killed
                return

    def _updates(self, updates: int, job: int) -> Iterator[NDArray]:
        """Yields each one's losses."""
        frames_only = self._is_fresh * min(_FRAMES_ONLY, updates // 4)
        peak_rate = _PEAK_RATE if self._is_fresh else _LATER_PEAK_RATE
        while (update := int(self._done)) < updates:
            batches = self._batches.of_update(update, job)
            losses = self._add_gradients(batches, update >= frames_only)
            falling = (1 - update / updates) / _FALLING_SHARE
            self._optimiser.step(peak_rate * min((update + 1) / _WARM_UP, 1, falling))
            self._done += 1
            yield losses

    def _save(self) -> None:
        self._checkpoints.save("network", {k: t.numpy().copy() for k, t in self._tensors.items()})

    def _add_gradients(self, batches: list[Batch], sequences: bool) -> NDArray:
        """Returns the sequence and frame losses, for each row."""
        last = self.network.last()
        held = last.detach().requires_grad_()  # so that its parts' gradients are worked out once
        losses = np.zeros(2)
        for batch in batches:
            logits = self.network(torch.from_numpy(batch.inputs), batch.lengths, held)
            gradient, summed = gradient_of(
                logits.detach().numpy(), batch.targets, self.offsets, self._frame_weight, sequences
            )
            logits.backward(torch.from_numpy(gradient).div_(BLOCKS))
            losses += summed / len(gradient)
        last.backward(held.grad)
        return losses / len(batches)


def _offsets(labels: NDArray) -> NDArray[np.float32]:
    """[outputs + 1] that turn posteriors partly into likelihoods. The number words' priors
    are drawn halfway to a typical one, so that a rare word is not lifted over the digits."""
    shares = np.bincount(labels[labels >= 0], minlength=layout.NUM_OUTPUTS) / len(labels)
    numbers, talk = shares[: layout.SILENCE], shares[layout.FIRST_PLAIN :].sum()
    typical = numbers @ numbers / numbers.sum()
    priors = [*np.sqrt((numbers + 1e-4) * typical), shares[layout.SILENCE]]
    priors += [talk + 0.01] * (layout.NUM_OUTPUTS + 1 - len(priors))
    return (-_PRIOR_WEIGHT * np.log(priors)).astype(np.float32)
