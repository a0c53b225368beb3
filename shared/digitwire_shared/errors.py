"""Errors whose message is meant for the user, with no traceback."""


class DigitwireError(Exception):
    """Base of every error that digitwire raises on purpose."""


class InputError(DigitwireError):
    """A setting, file or message is malformed."""


class LimitError(InputError):
    """An utterance or a gap is longer than the stated limit."""


class UnknownModelError(InputError):
    """No model has the requested name."""
