"""The error for whatever goes wrong with the server or the link to it."""

from digitwire_shared.errors import DigitwireError


class ServerError(DigitwireError):
    """The server could not be reached, stayed full, or did not accept the credentials."""
