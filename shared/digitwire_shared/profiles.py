"""Speaker profile files. docs/formats.md describes them."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from digitwire_shared.archive import Archive
from digitwire_shared.errors import InputError

PROFILE_VERSION = 2
MAX_PROFILE_BYTES = 256 << 10
# A deployed `digitwire enroll` opens the profile that it is sent, and refuses a header of any later
# version. So the header stays at 1, and `meta.version` holds the profile's own.
_HEADER_VERSION = 1
_SECOND, _ENROLMENT = "second_profile", "enrolment"


def profile_file(meta: Mapping[str, Any], arrays: Mapping[str, NDArray], enrolment: bytes) -> bytes:
    """`enrolment` is a serialized EnrollRequest, from which the arrays can be fitted again."""
    meta = {**meta, "version": PROFILE_VERSION}
    if enrolment:
        meta["enrolment_hash"] = hash_of_enrolment(enrolment)
        arrays = {**arrays, _ENROLMENT: np.frombuffer(enrolment, np.uint8)}
    return Archive("profile", _HEADER_VERSION, meta, arrays).to_bytes()


def profiles_in(data: bytes) -> list[Archive]:
    """A file of version 1 may carry a second profile, for another model."""
    first = _opened(data)
    return [first, _opened(first.arrays[_SECOND].tobytes())] if _SECOND in first.arrays else [first]


def enrolment_in(profile: Archive) -> bytes:
    """Returns the stored enrolment. It is empty in version 1, or if a client left it out."""
    return profile.arrays[_ENROLMENT].tobytes() if _ENROLMENT in profile.arrays else b""


def hash_of_enrolment(enrolment: bytes) -> str:
    return hashlib.sha256(enrolment).hexdigest()[:32]


@lru_cache(maxsize=16)
def without_enrolment(data: bytes) -> bytes:
    """The part that a call needs while the server's weights stay the same. Data that this release
    cannot open stays whole, for the server to judge."""
    try:
        profile = _opened(data)
    except InputError:
        return data
    arrays = {name: array for name, array in profile.arrays.items() if name != _ENROLMENT}
    return replace(profile, arrays=arrays).to_bytes() if enrolment_in(profile) else data


def _opened(data: bytes) -> Archive:
    profile = Archive.from_bytes(data, "profile", _HEADER_VERSION, MAX_PROFILE_BYTES)
    if (version := profile.meta.get("version", 1)) not in range(1, PROFILE_VERSION + 1):
        raise InputError(
            f"the profile file has format version {version!r:.20}, and this release reads up to "
            f"{PROFILE_VERSION}: upgrade digitwire"
        )
    return profile
