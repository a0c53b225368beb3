"""One entry of a list of allowed strings, as people write it."""

import re
import unicodedata

from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import spell

_MARKS = r"\s()./\u2010-\u2015-"
_WRITTEN_NUMBER = re.compile(rf"\(?\+?[{_MARKS}]*\d[\d{_MARKS}]*")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[,']\d{3})+(?:\.\d+)?")
_DECIMAL = re.compile(r"\d*\.\d+")
_SCIENTIFIC = re.compile(r"\d+(?:[.,]\d+)?e\+?\d+")
_RANGE = re.compile(r"(\d)\d*0[01] ?[-\u2013] ?\1\d*99")
_SHORTEST_PIN = 4
_LONGEST_FIRST_GROUP = 6  # of a phone number
_LONGEST_PHONE_NUMBER = 15  # E.164


def is_number(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in (_WRITTEN_NUMBER, _THOUSANDS, _SCIENTIFIC))


def has_thousands(text: str) -> bool:
    return _THOUSANDS.fullmatch(text) is not None


def spelled(cell: str) -> str:
    """As a grammar spells it. `cell` is in lower case, with ASCII numerals."""
    if _SCIENTIFIC.fullmatch(cell):
        raise spreadsheet_error(cell)
    if has_thousands(cell):
        return re.sub("[,']", "", cell)
    if _DECIMAL.fullmatch(number := cell.lstrip("+")):
        return "0" * number.startswith(".") + number  # as a result writes it
    if re.match(r"[-\u2212]\.?\d", cell):
        raise InputError(f"{cell!r:.40} may be a negative number: remove the sign")
    if _RANGE.fullmatch(cell) and len({len(end) for end in re.findall(r"\d+", cell)}) == 1:
        raise InputError(f"{cell!r:.40} may be a range: list each string, or remove the hyphen")
    if not _WRITTEN_NUMBER.fullmatch(cell):
        if re.search(r"[^\w\s'-]", "".join(c for c in cell if not _is_mark(c))):
            raise InputError(f"{cell!r:.40} is not a string of numerals or words")
        return spell(cell.replace("-", " ").split())
    if len(re.findall(r"\.\d", cell)) == 1 and not cell.startswith(("+", "(")):
        raise InputError(f"{cell!r:.40} may hold a decimal point: write one number, as 12.5 or 125")
    groups = [digits for part in re.split(r"[\s/]", cell) if (digits := re.sub(r"\D", "", part))]
    if not _is_one_number(groups, international=cell.startswith(("+", "("))):
        raise InputError(
            f"{cell!r:.40} may be one string or {len(groups)}: "
            "give each its own line, or remove the spaces"
        )
    return "".join(groups)


def spreadsheet_error(cell: str) -> InputError:
    return InputError(
        f"{cell!r:.40} looks like a spreadsheet's number, which may have lost digits; "
        "save the column as text"
    )


def _is_mark(character: str) -> bool:
    return unicodedata.category(character).startswith("M") or character in "\u200c\u200d"


def _is_one_number(groups: list[str], international: bool) -> bool:
    """Whether the groups are those of a phone or card number, and not a row of PINs."""
    sizes, digits = list(map(len, groups)), "".join(groups)
    if len(groups) == 1 or max(sizes) == 1:
        return True
    if len(digits) >= 13 and sizes[0] == 4 and max(sizes) <= 6 and _passes_luhn(digits):
        return True
    if len(digits) > _LONGEST_PHONE_NUMBER:
        return False
    if international:
        return True
    if sizes[0] > _LONGEST_FIRST_GROUP or (len(sizes) > 3 and set(sizes) == {3}):
        return False
    return (
        sum(size >= _SHORTEST_PIN for size in sizes) <= 1
        or (sizes[0] < _SHORTEST_PIN and max(sizes) == _SHORTEST_PIN)  # 020 7946 0958
        or (digits[0] == "0" and len(digits) == 11)  # 07700 900123
    )


def _passes_luhn(digits: str) -> bool:
    values = [int(digit) << place % 2 for place, digit in enumerate(reversed(digits))]
    return sum(value % 10 + value // 10 for value in values) % 10 == 0
