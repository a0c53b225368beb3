"""A result's reason and warnings, in words."""

import re

from digitwire_shared.results import AudioWarning, Reason, Result

_ADVICE: dict[AudioWarning, str] = {
    "quiet": "the sound is very quiet: come closer, or raise the gain",
    "clipped": "the sound is clipped: lower the gain",
    "noisy": "the background is loud: come closer, or find a quieter place",
    "cut-off": "the audio starts or ends inside a word",
}
# These go to logs, which must hold no part of a PIN.
_WITHOUT_DIGITS: dict[Reason, str] = {
    "too-short": "heard too few digits",
    "too-long": "heard too many digits",
    "not-allowed": "heard something that the grammar does not allow",
    "unsure": "not sure of what was said",
}


def explanation(result: Result, grammar: str, shows_digits: bool) -> str:
    """Puts the result's reason and warnings in words. It is empty if there are none."""
    reason = _reason(result, grammar.strip())
    if result.reason and not shows_digits:
        reason = f"{_WITHOUT_DIGITS.get(result.reason, reason)} ({result.reason})"
    return "; ".join(filter(None, (reason, *advice(result))))


def advice(result: Result) -> list[str]:
    return [_ADVICE[warning] for warning in result.warnings]


def _reason(result: Result, grammar: str) -> str:
    heard, wanted = result.heard, "yes or no" if grammar == "boolean" else "number"
    match result.reason:
        case "too-short" | "too-long":
            unit = "character" if re.search("[A-Z]", heard) else "digit"
            count = f"{len(heard)} {unit}{'s' * (len(heard) != 1)}"
            return f"heard {count} ({heard}), expected {_expected(grammar, result.reason)}"
        case "not-allowed":
            return f"heard {heard}, {_objection(grammar, heard)}"
        case "unsure" if heard:
            return f"heard {heard}, but is not sure ({result.confidence:.2f})"
        case "unsure":
            return "could not make out any words"
        case "unreadable":
            return f"heard no single whole {wanted}"
        case "no-number":
            return f"heard sound, but no {wanted}"
        case "cut-off":
            return "the speech began before the listening did, or its audio broke off"
    return ""


def _expected(grammar: str, reason: str) -> str:
    lengths = dict(re.findall(r"(\w*length)\s*=\s*0*(\d+)", grammar))
    name, bound = ("minlength", "at least") if reason == "too-short" else ("maxlength", "at most")
    if name in lengths:
        return f"{bound} {lengths[name]}"
    return lengths.get("length", "more" if reason == "too-short" else "fewer")


def _objection(grammar: str, heard: str) -> str:
    if grammar.startswith("list"):
        return "which is not in the list"
    if grammar.startswith("pattern"):
        return "which does not fit the pattern"
    if re.search(r"\b(min|max|decimals)\s*=", grammar):
        return f"which is not within {grammar.partition('?')[2]}"
    if heard.startswith("-"):
        return "but a sign needs --grammar 'number?signed=true'"
    if "." in heard and not grammar.startswith("number"):
        return "but a point needs --grammar number"
    return "whose check digit is wrong" if grammar.startswith("luhn") else "which is not allowed"
