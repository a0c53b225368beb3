"""A server in this process, found through entry points so that the client never imports it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import distribution
from typing import Any

from digitwire_shared.errors import InputError
from digitwire_shared.v1 import recognizer_pb2 as pb


@contextmanager
def local_server(model: str = "") -> Iterator[tuple[str, str]]:
    """Yields the address, and the name to ask for. `model` is a shipped name or a file."""
    embedded_server = _from_server_package("digitwire.embedded")
    is_path = os.path.isfile(model) or os.sep in model
    name = "" if is_path else model
    with embedded_server([model] if is_path else [], name) as address:
        yield address, name


def shipped_models() -> list[tuple[pb.ModelInfo, int]]:
    """Lists each shipped model with its file's size in bytes. The default comes first."""
    return _from_server_package("digitwire.shipped")()


def _from_server_package(group: str) -> Any:
    (entry,) = distribution("digitwire").entry_points.select(group=group)
    try:
        return entry.load()
    except ModuleNotFoundError as error:
        raise InputError(
            "no server was named: give one (--server HOST:PORT), or for an embedded one install "
            f"digitwire with the [server] extra ({error.name} is missing)"
        ) from None
