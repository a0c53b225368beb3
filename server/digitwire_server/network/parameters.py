"""A grammar's parameters, as in `digits?minlength=3;maxlength=8`."""

import re

from digitwire_server.network.automata import MAX_LENGTH
from digitwire_shared.errors import InputError


def parameters_in(argument: str, names: tuple[str, ...]) -> dict[str, str]:
    """`argument` is the grammar's text after its name."""
    if argument[:1] not in ("", "?"):
        raise InputError("grammar parameters follow a question mark, as in digits?length=4")
    values: dict[str, str] = {}
    for parameter in filter(None, map(str.strip, argument[1:].split(";"))):
        name, _, value = (part.strip() for part in parameter.partition("="))
        if name not in names:
            raise InputError(f"unknown grammar parameter {name!r:.40}: use {' or '.join(names)}")
        if name in values:
            raise InputError(f"the grammar gives {name} twice")
        values[name] = value
    return values


def count_of(name: str, value: str, least: int) -> int:
    if not re.fullmatch("[0-9]{1,4}", value) or not least <= int(value) <= MAX_LENGTH:
        raise InputError(
            f"the grammar's {name} must be a whole number from {least} to {MAX_LENGTH}, "
            f"not {value!r:.40}"
        )
    return int(value)
