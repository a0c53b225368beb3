"""A model: its codec, topology, acoustic model and tuning, and perhaps a listener."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np

from digitwire_server.acoustic.base import AcousticModel, Arrays
from digitwire_server.frames import frames_of_codes
from digitwire_server.listener.listener import Listener
from digitwire_server.model import file_format, profiles
from digitwire_server.network.adapted import Network, network_on_demand
from digitwire_server.network.lexicon import ENDINGS, TALK
from digitwire_server.network.methods import FrameRateMethod
from digitwire_server.network.topology import Topology
from digitwire_server.search.durations import WordDurations
from digitwire_server.tuning import Calibration, Fusion, Tuning
from digitwire_shared.archive import Archive, reporting_damage, write_file
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import InputError


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    codec: Codec
    topology: Topology
    acoustic: AcousticModel
    tuning: Tuning = field(default_factory=Tuning)
    calibration: Calibration = field(default_factory=Calibration)
    durations: Mapping[str, WordDurations] = field(default_factory=dict)  # by mode
    description: str = ""
    listener: Listener | None = None  # the second pass
    fusion: Fusion = field(default_factory=Fusion)

    @property
    def words(self) -> tuple[str, ...]:
        return self.topology.words

    @property
    def vocabulary(self) -> tuple[str, ...]:
        """What people may say. `words` also has each pronunciation, the endings and talk."""
        unsaid = {TALK, *ENDINGS} if self.reads_numbers else ()
        return tuple(word for word in dict.fromkeys(self.words) if word not in unsaid)

    @property
    def reads_numbers(self) -> bool:
        return TALK in self.words

    @property
    def accepts_profiles(self) -> bool:
        return self.acoustic.accepts_profiles

    @cached_property
    def hash(self) -> str:
        return file_format.archive_of(self).hash

    def network(self, method: type[FrameRateMethod]) -> Network:
        tuning, key = self.tuning, cast(Hashable, method)
        return network_on_demand(
            self.topology, key, tuning.scales, tuning.word_penalties, tuning.pause_penalty
        )

    def durations_named(self, mode: str) -> WordDurations | None:
        mode = mode or self.tuning.durations
        if mode != "none" and mode not in self.durations:
            raise InputError(f"the model {self.name!r} has no {mode} word durations")
        return self.durations.get(mode)

    def read_profile(self, data: bytes) -> Arrays:
        return profiles.read_profile(self, data)

    @cached_property
    def acoustic_hash(self) -> str:
        """Covers all that a profile depends on, so that it outlives a change of name or tuning."""
        # A file whose weights were rounded after training names the hash that they had before.
        if (former := self.acoustic.arrays.get("rounded_from")) is not None:
            return former.tobytes().decode(errors="replace")
        meta = {"kind": self.acoustic.kind, "codec": self.codec.hash}
        return Archive("acoustic", 1, meta, self.acoustic.arrays).hash

    def to_bytes(self) -> bytes:
        return file_format.archive_of(self).to_bytes()

    def save(self, path: Path) -> None:
        write_file(path, self.to_bytes())


def model_from_bytes(data: bytes) -> Model:
    stored = Archive.from_bytes(data, "model", file_format.MODEL_VERSION)
    with reporting_damage("model"):
        model = Model(**file_format.fields_of(file_format.upgrade(stored)))
        _check_parts_fit(model)
    # A loaded model keeps its file's hash, which an upgrade of the format must not change.
    model.__dict__["hash"] = stored.hash
    return model


def _check_parts_fit(model: Model) -> None:
    """The kernels check no bounds, so a file must prove its shapes before it is served."""
    codes = np.zeros((3, len(model.codec.field_bits)), np.uint8)
    with np.errstate(all="ignore"):
        scores = model.acoustic.score_utterance(frames_of_codes(model.codec, codes, 2))
    if scores.shape != (3, model.topology.num_outputs) or not np.isfinite(scores).all():
        raise ValueError("its acoustic model does not score its states")
    if any(durations.means.shape != (len(model.words),) for durations in model.durations.values()):
        raise ValueError("its durations do not fit its words")
    if model.listener and not model.reads_numbers:
        raise ValueError("only a model that reads numbers can have a listener")
    model.durations_named("")
    "".join((model.name, model.description, *model.words)).encode()  # JSON allows lone surrogates
