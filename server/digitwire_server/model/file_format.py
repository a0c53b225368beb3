"""A model as an archive. Every version is read, and only the newest is written."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic import KINDS
from digitwire_server.network.topology import Topology
from digitwire_server.search.durations import WordDurations
from digitwire_server.tuning import Calibration, Tuning
from digitwire_shared.archive import Archive
from digitwire_shared.codecs import codec_from_bytes
from digitwire_shared.errors import InputError

if TYPE_CHECKING:
    from digitwire_server.model.model import Model

MODEL_VERSION = 5


def upgrade(stored: Archive) -> Archive:
    """Fills in what later versions added, with the values that older files meant."""
    meta, arrays = dict(stored.meta), dict(stored.arrays)
    words, states, _ = arrays["moves"].shape
    arrays.setdefault("lengths", np.full(words, states, np.int32))  # Added in version 2.
    meta["tuning"] = {"sums_paths": False, "looks_twice": False, **meta["tuning"]}  # In 3 and 5.
    meta["calibration"] = {"answer": [], **meta["calibration"]}  # Added in version 5.
    return Archive("model", MODEL_VERSION, meta, arrays)


def archive_of(model: "Model") -> Archive:
    topology = model.topology
    meta = {
        "name": model.name,
        "description": model.description,
        "kind": model.acoustic.kind,
        "codec_hash": model.codec.hash,
        "words": topology.words,
        "other_output": topology.other_output,
        "tuning": asdict(model.tuning),
        "calibration": asdict(model.calibration),
        "durations": {
            mode: {"threshold": durations.threshold, "cost": durations.cost}
            for mode, durations in model.durations.items()
        },
    }
    arrays: dict[str, NDArray] = {
        "codec": np.frombuffer(model.codec.to_bytes(), np.uint8),
        "moves": topology.moves,
        "silence_stays": topology.silence_stays,
        "outputs": topology.outputs,
        "lengths": np.array(topology.word_lengths, np.int32),
    }
    arrays |= {f"acoustic.{name}": array for name, array in model.acoustic.arrays.items()}
    for mode, durations in model.durations.items():
        arrays[f"durations.{mode}"] = np.stack((durations.means, durations.variances))
    return Archive("model", MODEL_VERSION, meta, arrays)


def fields_of(archive: Archive) -> dict[str, Any]:
    """The arguments of `Model`, from an archive of the newest version."""
    meta, arrays = archive.meta, archive.arrays
    if meta["kind"] not in KINDS:
        raise InputError(f"unknown kind of model {meta['kind']!r:.40}: upgrade digitwire")
    acoustic = {
        name.removeprefix("acoustic."): array
        for name, array in arrays.items()
        if name.startswith("acoustic.")
    }
    return {
        "name": str(meta["name"]),
        "codec": codec_from_bytes(arrays["codec"].tobytes()),
        "topology": Topology(
            tuple(meta["words"]),
            arrays["moves"].astype(np.float64),
            arrays["silence_stays"].astype(np.float64),
            arrays["outputs"].astype(np.int32),
            int(meta["other_output"]),
            tuple(map(int, arrays["lengths"])),
        ),
        "acoustic": KINDS[meta["kind"]](acoustic),
        "tuning": Tuning(**_with_tuples(meta["tuning"])),
        "calibration": Calibration(**_with_tuples(meta["calibration"])),
        "durations": {
            mode: WordDurations(
                means=arrays[f"durations.{mode}"][0],
                variances=arrays[f"durations.{mode}"][1],
                normalised=mode == "normalised",
                **settings,
            )
            for mode, settings in meta["durations"].items()
        },
        "description": str(meta["description"]),
    }


def _with_tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}
