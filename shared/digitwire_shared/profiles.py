"""Speaker profile files."""

from digitwire_shared.archive import Archive

PROFILE_VERSION = 1
MAX_PROFILE_BYTES = 256 << 10
_SECOND = "second_profile"


def profiles_in(data: bytes) -> list[Archive]:
    """A file of version 1 may carry a second profile, for another model."""
    first = _opened(data)
    return [first, _opened(first.arrays[_SECOND].tobytes())] if _SECOND in first.arrays else [first]


def _opened(data: bytes) -> Archive:
    return Archive.from_bytes(data, "profile", PROFILE_VERSION, MAX_PROFILE_BYTES)
