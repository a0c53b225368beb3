"""What `digitwire models` shows when no server is named."""

from digitwire_server.model import SHIPPED, SUFFIX, load_model, shipped_names
from digitwire_server.service.calls.catalog import info_of
from digitwire_shared.v1 import recognizer_pb2 as pb


def shipped_models() -> list[tuple[pb.ModelInfo, int]]:
    """Lists each shipped model with its file's size in bytes. The default comes first."""
    return [
        (info_of(load_model(name)), (SHIPPED / f"{name}{SUFFIX}").stat().st_size)
        for name in shipped_names()
    ]
