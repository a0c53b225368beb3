"""What the headings of a table of transcripts mean."""

import re
from typing import NamedTuple

from digitwire_shared.errors import InputError

_TIME = "(?:time|offset|pos|position)?"
# Where a table has two headings of one role, the earlier pattern wins.
_HEADINGS = {
    "file": (
        "file|filename|filepath|path|audiofilepath|wavfilename",
        "(?:audio|wav|sound|clip|recording)(?:file|path|filename|filepath|name)?",
    ),
    "text": ("text|transcript|transcription|sentence", "words|word|phrase", "digits|label|number"),
    "speaker": ("speaker|speakerid|clientid", "speakername|spk|spkid|talker"),
}
_TIME_HEADINGS = {
    "offset": f"offset|(?:segment)?(?:start|begin|onset){_TIME}|tmin|xmin|t0",
    "end": f"(?:segment)?(?:end|stop){_TIME}|tmax|xmax|t1",
    "duration": "duration|dur",
}
_TIME_HEADINGS_WITH_UNIT = {"offset": "from", "end": "to", "duration": "length|len"}
_SECONDS_OF_UNIT = {
    "(?:in)?(?:s|secs?|seconds?)": 1.0,
    "(?:h?h?mm?)?ss(?:ms|msec)?": 1.0,  # as in ELAN's "Begin Time - hh:mm:ss.ms"
    "(?:in)?(?:ms|msecs?|milliseconds?)": 1e-3,
}
_OTHER_UNIT = "(?:in)?(?:samples?|frames?|index|idx|us|ns|min|mins|minutes?)"


class Column(NamedTuple):
    place: int
    seconds: float = 1.0  # of a time's unit


def columns_of(headings: list[str]) -> dict[str, Column]:
    """The column of each role. Empty unless the headings name a file and a text."""
    names = [re.sub(r"[\W_]", "", heading.lower()) for heading in headings]
    columns: dict[str, Column] = {}
    for role, patterns in _HEADINGS.items():
        for pattern in patterns:
            for place, name in enumerate(names):
                if re.fullmatch(pattern, name):
                    columns.setdefault(role, Column(place))
    if not {"file", "text"} <= columns.keys():
        return {}
    for role, pattern in _TIME_HEADINGS.items():
        stem = f"(?:{pattern}|{_TIME_HEADINGS_WITH_UNIT[role]})"
        forms = {pattern: 1.0} | {stem + unit: size for unit, size in _SECONDS_OF_UNIT.items()}
        for form, size in forms.items():
            for place, name in enumerate(names):
                if re.fullmatch(form, name):
                    columns.setdefault(role, Column(place, size))
        # A length in an unknown unit can be ignored only if each row is a whole file.
        needed = role == "offset" or ("offset" in columns and "end" not in columns)
        for heading, name in zip(headings, names, strict=True):
            if needed and role not in columns and re.fullmatch(stem + _OTHER_UNIT, name):
                raise InputError(f"give {heading!r:.40} in seconds, or in ms as 'start (ms)'")
    if "offset" in columns and "length" in names and not columns.keys() & {"end", "duration"}:
        columns["duration"] = Column(names.index("length"))
    # Sound events are labelled with onset and offset, and there the offset is the end.
    if "onset" in names and "offset" in names and "end" not in columns:
        columns |= {"offset": Column(names.index("onset")), "end": Column(names.index("offset"))}
    return columns
