"""The stages in order. The slow ones are checkpointed, so a stopped run goes on where it was."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from digitwire_server.listener.listener import Listener
from digitwire_server.listener.spelling import CUT, END, Spelling
from digitwire_shared.codecs.base import Codec
from digitwire_shared.manifest import read_manifest
from digitwire_training.common.checkpoints import Checkpoints
from digitwire_training.common.reading import samples_of
from digitwire_training.listener.batches import Batches
from digitwire_training.listener.bridge import fit_bridge
from digitwire_training.listener.export import listener_of
from digitwire_training.listener.learner import Learner
from digitwire_training.listener.mishaps import mishap
from digitwire_training.listener.network import Network
from digitwire_training.listener.utterances import ListenerUtterances
from digitwire_training.listener.whisper import Start
from digitwire_training.listener.wordings import FLITE_KINDS, OWN_WORDS, listener_phrases
from digitwire_training.numbers.scenes.splicing import waveform
from digitwire_training.numbers.scenes.surroundings import Hardship, Surroundings
from digitwire_training.numbers.speech.gathering import aligned, fingerprint, recordings_of
from digitwire_training.numbers.speech.recordings import (
    as_arrays,
    from_arrays,
    oh_from_ending,
    synthesise_phrases,
)
from digitwire_training.numbers.speech.store import Store

# Milder than the first pass's: in the loudest noise, a decoder learns to make words up.
_HARDSHIP = Hardship(
    room=0.3,
    noise=0.8,
    loud_noise=0.33,
    gsm=0.2,
    echoed_prompt=0.06,
    lowest_dbfs=-88,
    gentle=0.7,
    mishap=mishap,
)
_MOST_VARIETY, _MOST_BRIDGE_UPDATES = 4000, 900


@dataclass(frozen=True)
class Sources:
    manifests: tuple[Path, ...]
    phrases: tuple[Path, ...]  # synthetic speech
    synthetic: int  # more phrases, spoken by flite
    noise: tuple[Path, ...]
    rooms: tuple[Path, ...]
    held_out: tuple[str, ...]  # words whose lone recordings are left out, to measure commands on
    seed: int


def train_listener(
    sources: Sources, start: Start, codec: Codec, updates: int, folder: Path
) -> Listener:
    torch.manual_seed(sources.seed)
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(sources.seed)
    store, real_groups, name = _speech(sources, folder)
    utterances = ListenerUtterances(store, store.groups[:real_groups], store.groups[real_groups:])
    noises, rooms = (
        [samples for path in paths for samples in samples_of(read_manifest(path.resolve()))]
        for paths in (sources.noise, sources.rooms)
    )
    variety = min(_MOST_VARIETY, 2 * updates)
    surroundings = Surroundings(rng, store, utterances, noises, rooms, variety, _HARDSHIP)
    checkpoints = Checkpoints(folder, f"listener-{name}-{codec.hash}")
    spelling = Spelling(start.pieces)
    network = Network(start.weights, [END, CUT, *spelling.tokens(OWN_WORDS)])

    def first_bridge() -> dict[str, NDArray]:
        count = min(_MOST_BRIDGE_UPDATES, updates)
        fit_bridge(network.bridge, lambda rng: waveform(store, utterances.draw(rng)), codec, count)
        return {name: value.numpy() for name, value in network.bridge.state_dict().items()}

    bridge = checkpoints.stage("bridge", first_bridge)
    network.bridge.load_state_dict({name: torch.tensor(array) for name, array in bridge.items()})
    batches = Batches(surroundings, codec, spelling, sources.seed)
    Learner(network).learn(batches, updates, checkpoints)
    return listener_of(network.arrays(), start.pieces)


def _speech(sources: Sources, folder: Path) -> tuple[Store, int, str]:
    """(the store, how many of its first groups are real speech, a name for the real speech)."""
    real = [read_manifest(path.resolve()) for path in sources.manifests]
    name = fingerprint(real, sources.seed)
    phrases = [read_manifest(path.resolve()) for path in sources.phrases]
    made = [recordings_of(rows, folder) for rows in phrases]

    def synthesise() -> dict[str, NDArray]:
        texts = listener_phrases([row.words for rows in real for row in rows if row.words[4:]])
        rng = np.random.default_rng(sources.seed)
        return as_arrays(synthesise_phrases(rng, texts, sources.synthetic, FLITE_KINDS))

    if sources.synthetic:
        checkpoints = Checkpoints(folder, f"flite-{name}-{sources.synthetic}")
        made.append(from_arrays(checkpoints.stage("listener-phrases", synthesise)))
    checkpoints = Checkpoints(folder, fingerprint(real + phrases, sources.synthetic, sources.seed))
    timed = aligned(
        [recordings_of(rows, folder) for rows in real] + made, checkpoints, sources.seed
    )
    groups, made = timed[: len(real)], timed[len(real) :]
    groups = [[r for r in group if " ".join(r.words) not in sources.held_out] for group in groups]
    groups.insert(0, [oh for group in groups for r in group if (oh := oh_from_ending(r))])
    return Store([*groups, *made]), len(groups), name
