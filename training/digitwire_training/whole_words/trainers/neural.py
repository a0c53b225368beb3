"""Lattice-free boosted MMI on the adapted word loop, with a frame-level term beside it.

In training only, the loop has one more word, which stands for all speech outside the vocabulary.
Its score later tells the server when to say no.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import softmax
from tqdm import tqdm

from digitwire_server.model import Model
from digitwire_server.network.topology import Topology
from digitwire_server.tuning import Tuning
from digitwire_training.common.clips import OTHER, PAUSE
from digitwire_training.common.optimiser import Optimiser
from digitwire_training.common.phones import MOVES
from digitwire_training.whole_words.hmm.forward_backward import Trellis
from digitwire_training.whole_words.job import Job
from digitwire_training.whole_words.scenes.conditions import HARSH, VARIED, Conditions
from digitwire_training.whole_words.stages.aligner import STATES_PER_WORD
from digitwire_training.whole_words.trainers.neural_network import Tdnn, window_recipe

_HIDDEN = 160
_STATES_PER_OUTPUT = 2
_STEP_SHARES = (0.09, 0.43, 0.13, 0.23, 0.06, 0.06)  # of the frames, for D = 1 to 6
_SCALES = (0.3, 0.55, 0.72, 0.86, 0.95, 1.0)
_MARGIN = 0.12  # for each full-rate frame that a path spends in the wrong word
_OTHER_SHARE = 0.2
_BATCH_FRAMES = 1000  # small enough for the cache
_BATCHES_PER_UPDATE = 3
_PEAK_RATE = 4e-3
_WARM_UP = 100  # updates
_FRAMES_ONLY_SHARE = 0.15  # of the updates; sequence training costs more, and gains little early
_HARSH_SHARE = 1 / 3  # of the updates
_FRAME_WEIGHT = 0.25
_PRIOR_WEIGHT = 0.6
_CHECKPOINT_EVERY = 500


class _Batch(NamedTuple):
    step: int
    inputs: NDArray[np.float32]  # [frames, width], utterance after utterance
    labels: NDArray[np.int64]  # [frames] outputs
    lengths: list[int]
    transcripts: list[list[int]]


def train_neural(
    job: Job, updates: int, on_checkpoint: Callable[[Model], None] | None = None
) -> Model:
    torch.set_flush_denormal(True)
    torch.manual_seed(job.inputs.seed)
    trainer = _Trainer(job)
    name = f"tdnn-{updates}"
    tensors = trainer.network.state_dict() | trainer.optimiser.state
    done = 0
    if saved := job.checkpoints.load(name):
        done = int(saved.pop("updates"))
        for key, array in saved.items():
            tensors[key].copy_(torch.from_numpy(array))
    losses = np.zeros(2)
    progress = tqdm(range(done, updates), "training", updates, initial=done, mininterval=2)
    for update in progress:
        losses += (trainer.update(update, updates) - losses) / min(update - done + 1, 100)
        progress.set_postfix_str(f"sequence {losses[0]:.4f}, frame {losses[1]:.3f}", refresh=False)
        if (update + 1) % _CHECKPOINT_EVERY == 0 or update + 1 == updates:
            arrays = {key: tensor.numpy() for key, tensor in tensors.items()}
            job.checkpoints.save(name, arrays | {"updates": np.array(update + 1)})
            if on_checkpoint:
                on_checkpoint(trainer.model())
    return trainer.model()


def _topology(words: tuple[str, ...], with_other_word: bool) -> Topology:
    """The outputs are the words', then one for other speech, then one for silence."""
    in_words = np.arange(len(words) * STATES_PER_WORD) // _STATES_PER_OUTPUT
    other = int(in_words[-1]) + 1
    extra = [other] * STATES_PER_WORD * with_other_word
    plain = Topology.untrained(words + ("<other>",) * with_other_word, STATES_PER_WORD)
    return replace(
        plain,
        moves=np.broadcast_to(MOVES, plain.moves.shape).copy(),
        outputs=np.array([*in_words, *extra, *[other + 1] * 4], np.int32),
        other_output=other,
    )


class _Trainer:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._recipe = window_recipe(job.prior)
        self._trellis = Trellis(_topology(job.words, with_other_word=True))
        topology = self._trellis.topology
        self._other_word = len(job.words)
        self._word_of_output = np.zeros(topology.num_outputs, int)
        self._word_of_output[topology.outputs] = topology.word_of_state

        rng = job.rng("statistics")
        sample = [self._batch(rng, HARSH) for _ in range(40)]
        counts = np.bincount(
            np.concatenate([b.labels for b in sample]), minlength=topology.num_outputs
        )
        self._offsets = (-_PRIOR_WEIGHT * np.log((counts + 10) / counts.sum())).astype(np.float32)
        self.network = Tdnn(np.concatenate([b.inputs for b in sample]), _HIDDEN, len(counts))
        self.optimiser = Optimiser(self.network)

    def model(self) -> Model:
        return Model(
            "tdnn",
            self._job.codec,
            _topology(self._job.words, with_other_word=False),
            self.network.export(self._recipe, self._offsets),
            Tuning(_SCALES, (1.5,) * len(_SCALES), pause_penalty=0.1, beam=16.0, rival_beam=9.0),
        )

    def batches(self, index: int, total: int) -> list[_Batch]:
        rng = self._job.rng(f"update {index}")
        conditions = HARSH if index / total < _HARSH_SHARE else VARIED
        return [self._batch(rng, conditions) for _ in range(_BATCHES_PER_UPDATE)]

    def update(self, index: int, total: int) -> NDArray:
        """Returns the sequence and frame losses, for each frame."""
        losses = np.zeros(2)
        for batch in self.batches(index, total):
            logits = self.network(torch.from_numpy(batch.inputs), batch.lengths)
            gradient = softmax(logits.detach().numpy(), axis=1)
            right = np.arange(len(gradient)), batch.labels
            losses[1] -= np.log(gradient[right] + 1e-9).mean()
            gradient[right] -= 1
            gradient *= _FRAME_WEIGHT
            if index >= _FRAMES_ONLY_SHARE * total:
                losses[0] += self._add_sequence_gradient(batch, logits.detach().numpy(), gradient)
            logits.backward(torch.from_numpy(gradient / _BATCH_FRAMES))
        # Falling to zero averages the noise out of the weights, as averaging checkpoints would.
        self.optimiser.step(_PEAK_RATE * min((index + 1) / _WARM_UP, 1, 1.4 * (1 - index / total)))
        return losses / _BATCHES_PER_UPDATE

    def _add_sequence_gradient(self, batch: _Batch, logits: NDArray, gradient: NDArray) -> float:
        trellis, step = self._trellis, batch.step
        scores = _SCALES[step - 1] * (logits + self._offsets)
        wrong = self._word_of_output != self._word_of_output[batch.labels, None]
        boosted = scores + np.float32(_MARGIN * step) * wrong
        loss, start = 0.0, 0
        for length, words in zip(batch.lengths, batch.transcripts, strict=True):
            rows = slice(start, start + length)
            start += length
            held = trellis.posteriors(scores[rows], step, words, self._other_word)
            if np.isfinite(held.log_likelihood):
                free = trellis.posteriors(boosted[rows], step, None)
                gradient[rows] += trellis.by_output(free.states - held.states)
                loss += free.log_likelihood - held.log_likelihood
        return loss / len(logits)

    def _batch(self, rng: np.random.Generator, conditions: Conditions) -> _Batch:
        step = 1 + int(rng.choice(len(_STEP_SHARES), p=_STEP_SHARES))
        scenes, frames = [], 0
        while frames < _BATCH_FRAMES:
            scenes.append(self._job.scenes.draw(rng, step, _OTHER_SHARE, conditions))
            frames += len(scenes[-1].states)
        states = np.concatenate([scene.states for scene in scenes]).astype(np.int64)
        other = self._trellis.topology.other_output
        labels = np.select(
            (states == OTHER, states == PAUSE), (other, other + 1), states // _STATES_PER_OUTPUT
        )
        return _Batch(
            step,
            np.concatenate(
                [self._job.model_inputs(s.features, step, self._recipe) for s in scenes]
            ),
            labels,
            [len(scene.states) for scene in scenes],
            [[self._other_word if w == OTHER else w for w in scene.words] for scene in scenes],
        )
