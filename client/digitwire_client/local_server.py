"""A server in this process, found through an entry point so that the client never imports it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import distribution

from digitwire_shared.errors import InputError


@contextmanager
def local_server(model: str = "") -> Iterator[tuple[str, str]]:
    """Yields the address, and the name to ask for. `model` is a shipped name or a file."""
    (entry,) = distribution("digitwire").entry_points.select(group="digitwire.embedded")
    try:
        embedded_server = entry.load()
    except ModuleNotFoundError as error:
        raise InputError(
            "no server was named: give one (--server HOST:PORT), or for an embedded one install "
            f"digitwire with the [server] extra ({error.name} is missing)"
        ) from None
    is_path = os.path.isfile(model) or os.sep in model
    name = "" if is_path else model
    with embedded_server([model] if is_path else [], name) as address:
        yield address, name
