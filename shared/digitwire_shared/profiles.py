"""Speaker profile files. One may carry a second, for another model, inside it."""

from dataclasses import replace

import numpy as np

from digitwire_shared.archive import Archive

PROFILE_VERSION = 1
MAX_PROFILE_BYTES = 256 << 10
# Programs rely on a profile that was made with no model named serving this one.
COMPANION_MODEL = "compact-12k"
_SECOND = "second_profile"


def combined(first: bytes, second: bytes) -> bytes:
    """A release that knows no second profile reads the first."""
    profile = _opened(first)
    return replace(
        profile, arrays={**profile.arrays, _SECOND: np.frombuffer(second, "u1")}
    ).to_bytes()


def profiles_in(data: bytes) -> list[Archive]:
    first = _opened(data)
    return [first, _opened(first.arrays[_SECOND].tobytes())] if _SECOND in first.arrays else [first]


def _opened(data: bytes) -> Archive:
    return Archive.from_bytes(data, "profile", PROFILE_VERSION, MAX_PROFILE_BYTES)
