"""Ties a speaker profile to the acoustic model that it adapts."""

from typing import TYPE_CHECKING

from digitwire_server.acoustic.base import Arrays
from digitwire_shared.errors import InputError
from digitwire_shared.profiles import profile_file, profiles_in

if TYPE_CHECKING:
    from digitwire_server.model.model import Model


class ForeignProfileError(InputError):
    """The profile was made for other weights."""


def write_profile(model: "Model", arrays: Arrays, enrolment: bytes = b"") -> bytes:
    meta = {
        "model": model.name,
        "acoustic_hash": model.acoustic_hash,
        "codec_hash": model.codec.hash,
    }
    return profile_file(meta, arrays, enrolment)


def read_profile(model: "Model", data: bytes) -> Arrays:
    profiles = profiles_in(data)
    for profile in profiles:
        if model.accepts_profiles and profile.meta.get("acoustic_hash") == model.acoustic_hash:
            return profile.arrays
    raise ForeignProfileError(
        f"the speaker profile was made for another model (named "
        f"{profiles[-1].meta.get('model')!r:.40}), not this {model.name!r}: enroll again"
    )
