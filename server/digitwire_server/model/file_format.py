"""A model as an archive. Every version is read, and only the newest is written."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic import KINDS
from digitwire_server.listener.listener import Listener
from digitwire_server.listener.weights import empty_marker
from digitwire_server.network.topology import Topology
from digitwire_server.search.durations import WordDurations
from digitwire_server.tuning import Calibration, Fusion, Tuning
from digitwire_shared.archive import Archive
from digitwire_shared.codecs import codec_from_bytes
from digitwire_shared.errors import InputError

if TYPE_CHECKING:
    from digitwire_server.model.model import Model

MODEL_VERSION = 7
# Up to version 5, the confidence's weights were lists for the first 7, 14 or 22 of these.
_STRING_FEATURES = (
    "bias", "margin", "worst_misfit", "mean_misfit", "other_speech", "other_share", "word_count",
    "lone_in_talk", "short_word", "not_digits", "close_margin", "vagueness", "purity",
    "unexplained", "stray_syllable", "touching_syllable", "like_small_word", "hurried",
    "first_misfit", "lone_word", "abrupt", "faint",
)  # fmt: skip
_WORD_FEATURES = ("bias", "margin", "misfit")


def upgrade(stored: Archive) -> Archive:
    """Fills in what later versions added, with the values that older files meant."""
    meta, arrays = dict(stored.meta), dict(stored.arrays)
    words, states, _ = arrays["moves"].shape
    arrays.setdefault("lengths", np.full(words, states, np.int32))  # Added in version 2.
    meta["tuning"] = {"sums_paths": False, **meta["tuning"]}  # Added in version 3.
    if stored.version < 6:
        meta["tuning"].pop("looks_twice", None)  # Version 5 alone could search twice.
        meta["calibration"] = _with_named_weights({"answer": [], **meta["calibration"]})
    if stored.version < 7 and "pieces" in meta:
        marker = empty_marker(arrays["listener.embeddings"].shape[1])
        arrays |= {f"listener.{name}": array for name, array in marker.items()}
    return Archive("model", MODEL_VERSION, meta, arrays)


def _with_named_weights(calibration: Mapping[str, Any]) -> dict[str, Any]:
    size = len(calibration["string"])
    if size not in (7, 14, 22):
        raise ValueError("the confidence weights are malformed")
    names = dict.fromkeys(("in_vocabulary", "string", "answer"), _STRING_FEATURES[:size])
    names |= {"word": _WORD_FEATURES} | ({} if calibration["answer"] else {"answer": ()})
    named = {part: dict(zip(own, calibration[part], strict=True)) for part, own in names.items()}
    return {**calibration, **named}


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
    if model.listener:
        meta |= {"pieces": model.listener.spelling.pieces, "fusion": asdict(model.fusion)}
        arrays |= {f"listener.{name}": array for name, array in model.listener.arrays.items()}
    return Archive("model", MODEL_VERSION, meta, arrays)


def fields_of(archive: Archive) -> dict[str, Any]:
    """The arguments of `Model`, from an archive of the newest version."""
    meta, arrays = archive.meta, archive.arrays
    if meta["kind"] not in KINDS:
        raise InputError(f"unknown kind of model {meta['kind']!r:.40}: upgrade digitwire")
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
        "acoustic": KINDS[meta["kind"]](_part(arrays, "acoustic.")),
        "tuning": Tuning(**_with_tuples(meta["tuning"])),
        "calibration": Calibration(**meta["calibration"]),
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
        **(_second_pass(archive) if "pieces" in meta else {}),
    }


def _second_pass(archive: Archive) -> dict[str, Any]:
    fusion = archive.meta["fusion"]
    calibrations = {name: Calibration(**fusion[name]) for name in ("both", "letters")}
    return {
        "listener": Listener(_part(archive.arrays, "listener."), archive.meta["pieces"]),
        "fusion": Fusion(**fusion | calibrations),
    }


def _part(arrays: Mapping[str, NDArray], prefix: str) -> dict[str, NDArray]:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _with_tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}
