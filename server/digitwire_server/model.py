"""A model: codec, topology, acoustic model and tuning, in one versioned file."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic import KINDS
from digitwire_server.acoustic.base import AcousticModel, Arrays
from digitwire_server.acoustic.block_weights import is_rounded, rounded
from digitwire_server.frames import Frames, frames_of_codes, joined
from digitwire_server.network.adapted import Network, network_on_demand
from digitwire_server.network.lexicon import ENDINGS, TALK
from digitwire_server.network.methods import FrameRateMethod
from digitwire_server.network.topology import Topology
from digitwire_server.search.durations import WordDurations
from digitwire_server.tuning import Calibration, Tuning
from digitwire_shared.archive import Archive, read_file, reporting_damage, write_file
from digitwire_shared.codecs import codec_from_bytes
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import InputError, UnknownModelError
from digitwire_shared.profiles import PROFILE_VERSION, profiles_in

MODEL_VERSION = 5
DEFAULT_MODEL = "numbers"
SHIPPED = Path(__file__).parent / "models"
SUFFIX = ".model"
_VERSION_4_STATES, _VERSION_4_EVIDENCE = 1024, 14  # the most that its readers take
_EARLIER = "earlier"
_ROUNDED_FROM = "rounded_from"  # among the acoustic arrays: the hash that they had before


class ForeignProfileError(InputError):
    """It was made for other weights."""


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
        return self._archive().hash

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

    def enroll(self, utterances: Sequence[Sequence[Frames]], coarse: bool = False) -> bytes:
        """A speaker profile file, from a model that needs no labels. Each utterance is given as
        its messages' frames. A `coarse` one keeps seven bits of each value, for a smaller file."""
        self._require_profiles()
        whole = [whole_utterance(parts) for parts in utterances if parts]
        if not any(len(frames.times) for frames in whole):
            raise InputError("enrolment needs some speech")
        arrays = self.acoustic.enroll(whole)
        return self.profile_of({k: _seven_bits(a) for k, a in arrays.items()} if coarse else arrays)

    def profile_of(self, arrays: Arrays) -> bytes:
        meta = {"model": self.name, "acoustic_hash": self._acoustic_hash}
        return Archive("profile", PROFILE_VERSION, meta, arrays).to_bytes()

    def read_profile(self, data: bytes) -> Arrays:
        profiles = profiles_in(data)
        for profile in profiles:
            if profile.meta.get("acoustic_hash") == self._acoustic_hash:
                self._require_profiles()
                return profile.arrays
        raise ForeignProfileError(
            f"the speaker profile was made for another model (named "
            f"{profiles[-1].meta.get('model')!r:.40}), not this {self.name!r}: enroll again"
        )

    def with_rounded_weights(self) -> "Model":
        """A block network in half the bytes, which gives the same results to the same profiles."""
        former = np.frombuffer(self._acoustic_hash.encode(), np.uint8)
        arrays = {**rounded(self.acoustic.arrays), _ROUNDED_FROM: former}
        return replace(self, acoustic=type(self.acoustic)(arrays))

    def _require_profiles(self) -> None:
        if not self.accepts_profiles:
            raise InputError(f"the model {self.name!r} cannot adapt to a speaker")

    @cached_property
    def _acoustic_hash(self) -> str:
        """Profiles depend on these alone, so they outlive a change of name or tuning."""
        if _ROUNDED_FROM in self.acoustic.arrays:
            return self.acoustic.arrays[_ROUNDED_FROM].tobytes().decode(errors="replace")
        meta = {"kind": self.acoustic.kind, "codec": self.codec.hash}
        return Archive("acoustic", 1, meta, self.acoustic.arrays).hash

    def _archive(self) -> Archive:
        topology, tuning = self.topology, asdict(self.tuning)
        for later in ("sums_paths", "looks_twice"):
            if not tuning[later]:
                del tuning[later]
        calibration = asdict(self.calibration)
        if not self.calibration.answer:
            del calibration["answer"]
        meta = {
            "name": self.name,
            "description": self.description,
            "kind": self.acoustic.kind,
            "codec_hash": self.codec.hash,
            "words": topology.words,
            "other_output": topology.other_output,
            "tuning": tuning,
            "calibration": calibration,
            "durations": {
                mode: {"threshold": durations.threshold, "cost": durations.cost}
                for mode, durations in self.durations.items()
            },
        }
        arrays: dict[str, NDArray] = {
            "codec": np.frombuffer(self.codec.to_bytes(), np.uint8),
            "moves": topology.moves,
            "silence_stays": topology.silence_stays,
            "outputs": topology.outputs,
        }
        arrays |= {f"acoustic.{name}": array for name, array in self.acoustic.arrays.items()}
        for mode, durations in self.durations.items():
            arrays[f"durations.{mode}"] = np.stack((durations.means, durations.variances))
        if topology.lengths:
            arrays["lengths"] = np.array(topology.lengths, np.int32)
        return Archive("model", self._version(), meta, arrays)

    def _version(self) -> int:
        """The oldest that can hold it, so that older servers open all that they can serve."""
        weighs_more = len(self.calibration.string) > _VERSION_4_EVIDENCE or self.calibration.answer
        if weighs_more or self.tuning.looks_twice or self.topology.num_states > _VERSION_4_STATES:
            return 5
        if is_rounded(self.acoustic.arrays):
            return 4
        return 3 if self.tuning.sums_paths else 2 if self.topology.lengths else 1

    def to_bytes(self) -> bytes:
        return self._archive().to_bytes()

    def save(self, path: Path) -> None:
        write_file(path, self.to_bytes())


def whole_utterance(parts: Sequence[Frames]) -> Frames:
    frames = joined(parts)
    if (np.diff(frames.times) <= 0).any():
        raise InputError("the frames of an enrolment utterance are out of order")
    return frames


def _seven_bits(array: NDArray) -> NDArray[np.float16]:
    """Of each column's range. Steps that are powers of two leave zeros, which deflate away."""
    steps = 2 ** np.ceil(np.log2(np.ptp(array, axis=0) / 128 + 1e-6))
    return (np.rint(array / steps) * steps).astype(np.float16)


def model_from_bytes(data: bytes) -> Model:
    archive = Archive.from_bytes(data, "model", MODEL_VERSION)
    meta, arrays = archive.meta, archive.arrays
    with reporting_damage("model"):
        if meta["kind"] not in KINDS:
            raise InputError(f"unknown kind of model {meta['kind']!r:.40}: upgrade digitwire")
        acoustic = {
            name.removeprefix("acoustic."): array
            for name, array in arrays.items()
            if name.startswith("acoustic.")
        }
        model = Model(
            name=str(meta["name"]),
            codec=codec_from_bytes(arrays["codec"].tobytes()),
            topology=Topology(
                tuple(meta["words"]),
                arrays["moves"].astype(np.float64),
                arrays["silence_stays"].astype(np.float64),
                arrays["outputs"].astype(np.int32),
                int(meta["other_output"]),
                tuple(map(int, arrays.get("lengths", ()))),
            ),
            acoustic=KINDS[meta["kind"]](acoustic),
            tuning=Tuning(**_with_tuples(meta["tuning"])),
            calibration=Calibration(**_with_tuples(meta["calibration"])),
            durations={
                mode: WordDurations(
                    means=arrays[f"durations.{mode}"][0],
                    variances=arrays[f"durations.{mode}"][1],
                    normalised=mode == "normalised",
                    **settings,
                )
                for mode, settings in meta["durations"].items()
            },
            description=str(meta["description"]),
        )
        _check_parts_fit(model)
    # The file's own hash, which a later release's way of writing it cannot change.
    model.__dict__["hash"] = archive.hash
    return model


def _with_tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}


def _check_parts_fit(model: Model) -> None:
    """The kernels check no bounds, so a file must prove its shapes before it is served."""
    codes = np.zeros((3, len(model.codec.field_bits)), np.uint8)
    with np.errstate(all="ignore"):
        scores = model.acoustic.score_utterance(frames_of_codes(model.codec, codes, 2))
    if scores.shape != (3, model.topology.num_outputs) or not np.isfinite(scores).all():
        raise ValueError("its acoustic model does not score its states")
    if any(durations.means.shape != (len(model.words),) for durations in model.durations.values()):
        raise ValueError("its durations do not fit its words")
    model.durations_named("")
    "".join((model.name, model.description, *model.words)).encode()  # JSON allows lone surrogates


def shipped_names() -> list[str]:
    """The default first."""
    names = [path.stem for path in SHIPPED.glob(f"*{SUFFIX}")]
    return sorted(names, key=lambda name: (name != DEFAULT_MODEL, name))


def load_model(name_or_path: str | Path) -> Model:
    if str(name_or_path) in shipped_names():
        return _load_shipped(str(name_or_path))
    path = Path(name_or_path)
    if not os.path.exists(path):
        raise UnknownModelError(
            f"unknown model {str(name_or_path)!r:.200}: it is neither a file nor one of "
            + ", ".join(shipped_names())
        )
    data = read_file(path)
    try:
        return model_from_bytes(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def earlier_weights(model: Model) -> list[Model]:
    """What a shipped model's name meant in earlier releases. Users' profiles still need those."""
    if model.name not in shipped_names() or model.hash != _load_shipped(model.name).hash:
        return []
    paths = sorted((SHIPPED / _EARLIER).glob(f"{model.name}.*{SUFFIX}"), reverse=True)
    return [_load_shipped(f"{_EARLIER}/{path.stem}") for path in paths]


@cache
def _load_shipped(name: str) -> Model:
    return model_from_bytes(read_file(SHIPPED / f"{name}{SUFFIX}"))
