"""The paper's model: whole words of 16 states, with Gaussian mixtures."""

from dataclasses import replace
from functools import cache, partial

from numpy.typing import NDArray
from tqdm import tqdm

from digitwire_server.acoustic.gmm import GmmModel
from digitwire_server.model import Model
from digitwire_server.tuning import Tuning
from digitwire_shared.frontend import MAX_STEP
from digitwire_training.whole_words.hmm import baum_welch
from digitwire_training.whole_words.hmm.baum_welch import Example, Hmm
from digitwire_training.whole_words.hmm.mmi import discriminate
from digitwire_training.whole_words.job import Job
from digitwire_training.whole_words.scenes.conditions import MILD

_PASSES_PER_SIZE = 2
_MMI_STEP = 2
_MMI_CONDITIONS = replace(MILD, noise=0.72, fluent=0.45)  # MMI learns only from errors.


def tuning_at(scale: float, word_penalty: float = 1.5, beam: float = 20.0) -> Tuning:
    """A start for tuning, from the full-rate scale. Frames further apart are more independent."""
    scales = tuple(round(scale * step**0.88, 3) for step in range(1, MAX_STEP + 1))
    return Tuning(scales, (word_penalty,) * MAX_STEP, beam=beam, rival_beam=8.0)


def train_hmm(job: Job, hours: float, gaussians: int = 4, mmi_passes: int = 0) -> Hmm:
    """Silence gets twice as many Gaussians as a word's state. Each pass sees `hours` of scenes."""
    sizes = sorted({min(2**power, gaussians) for power in range(gaussians.bit_length() + 1)})
    plan = [size for size in sizes for _ in range(_PASSES_PER_SIZE)] + [gaussians]

    @cache
    def examples() -> list[Example]:
        return job.examples("gmm", hours)

    def likelihood_pass(hmm: Hmm, size: int) -> dict[str, NDArray]:
        # The small early models need less data.
        some = examples()[: max(300, len(examples()) * size // gaussians)]
        hmm = baum_welch.split(hmm, size, 2 * size)
        return baum_welch.reestimate(hmm, some)[0].arrays()

    def mmi_pass(hmm: Hmm, index: int) -> dict[str, NDArray]:
        fresh = job.examples(f"mmi {index}", hours, _MMI_STEP, _MMI_CONDITIONS)
        return discriminate(hmm, fresh, _MMI_STEP, (index / mmi_passes, (index + 1) / mmi_passes))[
            0
        ].arrays()

    hmm = replace(job.aligner, gaussians=job.aligner.gaussians.merged())
    name = f"gmm-{gaussians}-{hours:g}h"
    for index, size in enumerate(tqdm(plan, "re-estimating", disable=None)):
        arrays = job.checkpoints.stage(f"{name}-{index}", partial(likelihood_pass, hmm, size))
        hmm = Hmm.from_arrays(job.words, arrays)
    for index in tqdm(range(mmi_passes), "discriminating", disable=None):
        arrays = job.checkpoints.stage(
            f"{name}-mmi-{index}-of-{mmi_passes}", partial(mmi_pass, hmm, index)
        )
        hmm = Hmm.from_arrays(job.words, arrays)
    return hmm


def train_gmm(job: Job, hours: float, gaussians: int = 4, mmi_passes: int = 0) -> Model:
    hmm = train_hmm(job, hours, gaussians, mmi_passes)
    acoustic = GmmModel(hmm.gaussians.arrays() | {"prior": job.prior})
    return Model("gmm", job.codec, hmm.topology, acoustic, tuning_at(0.16, 4.5, 16.0))
