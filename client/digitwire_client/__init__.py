"""The digitwire client. The names below are its whole API: every submodule is internal."""

from digitwire_client.api import AsyncClient, Client, recognize
from digitwire_client.audio.microphones.microphone import Microphone
from digitwire_client.errors import ServerError
from digitwire_client.options import Options
from digitwire_client.transport.connecting.security import Security
from digitwire_shared.errors import DigitwireError, InputError
from digitwire_shared.results import Alternative, Partial, Result, Word

__all__ = [
    "Alternative",
    "AsyncClient",
    "Client",
    "DigitwireError",
    "InputError",
    "Microphone",
    "Options",
    "Partial",
    "Result",
    "Security",
    "ServerError",
    "Word",
    "recognize",
]
