"""The codec that each server's model last asked for, kept between runs."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from digitwire_shared.archive import read_file, write_file
from digitwire_shared.codecs import codec_from_bytes, default_codec
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import InputError


def recall(address: str, model: str) -> Codec:
    """A first guess, which the server checks by its hash."""
    with suppress(InputError):
        return codec_from_bytes(read_file(_path(address, model)))
    return default_codec()


def remember(address: str, model: str, codec: Codec) -> None:
    with suppress(InputError):  # a read-only device fetches it in each run
        write_file(_path(address, model), codec.to_bytes())


def _path(address: str, model: str) -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    key = hashlib.sha256(f"{address} {model}".encode()).hexdigest()[:16]
    return Path(cache, "digitwire", f"{key}.codec")
