"""The lines' own numbers, which must not become digits of their strings."""

import re

from digitwire_client.lists.labels import holds_number, is_vacant
from digitwire_client.lists.rows import Row
from digitwire_shared.errors import InputError

_MARKED = re.compile(r"(\d{1,5})(?:[.:]\s+|\)\s*)(\S.*)")
_UNMARKED = re.compile(r"\(?(\d{1,5})\)?\s+(?:[-\u2013]\s+)?(\S.*)")
_RUN_ON = re.compile(r"(\d{1,5})\.(\d{4,})")  # or a decimal
_LONE = re.compile(r"[1-9] \d{4,9}")  # not a phone number, where ten digits would follow


def drop_numbering(rows: list[Row]) -> None:
    if _counts_up([row.cells[0] if _holds_entry(row.cells[1:]) else "" for row in rows]):
        for row in rows:
            del row.cells[0]
        return
    marked, unmarked, run_on = (
        [form.fullmatch(row.cells[0]) for row in rows] for form in (_MARKED, _UNMARKED, _RUN_ON)
    )
    if _counts_up(_numbers(run_on)):
        raise _doubt(rows[0])
    counted = _counts_up(_numbers(unmarked))
    for row, match in zip(rows, unmarked, strict=True):
        if match and counted and not re.match(r"\d{4}", match[2]):
            raise _doubt(row)
        if match and not counted and _LONE.fullmatch(f"{match[1]} {match[2]}"):
            raise _doubt(row)
    matches = unmarked if counted else marked
    highest = 10 * len(rows) if all(matches) else len(rows)  # lines may have been deleted
    for row, match in zip(rows, matches, strict=True):
        if match:
            if int(match[1]) > highest:
                raise _doubt(row)
            row.cells[0] = match[2]


def _holds_entry(cells: list[str]) -> bool:
    return holds_number(cells) or is_vacant(cells)


def _numbers(matches: list[re.Match[str] | None]) -> list[str]:
    return [match[1] if match else "" for match in matches]


def _counts_up(numbers: list[str]) -> bool:
    numbers = [number.rstrip(".)") for number in numbers]
    return len(numbers) > 1 and any(
        all(number == f"{index:0{width}}" for index, number in enumerate(numbers, first))
        for first in (0, 1)
        for width in (1, 2, 3)
    )


def _doubt(row: Row) -> InputError:
    return InputError(
        f"{row.place}: {row.text!r:.40} may start with the line's number, or with digits of its "
        "string: remove the number, or what follows it up to the next digit"
    )
