"""A result's reason and warnings, in words for a person at a terminal."""

import re

from digitwire_shared.results import AudioWarning, Result

_ADVICE: dict[AudioWarning, str] = {
    "quiet": "the sound is very quiet: come closer, or raise the gain",
    "clipped": "the sound is clipped: lower the gain",
    "noisy": "the background is loud: come closer, or find a quieter place",
    "cut-off": "the audio starts or ends inside a word",
}


def explanation(result: Result, grammar: str) -> str:
    """Empty if there is nothing to say, as from an older server."""
    reason = _reason(result, grammar.strip())
    return "; ".join(filter(None, (reason, *advice(result))))


def advice(result: Result) -> list[str]:
    return [_ADVICE[warning] for warning in result.warnings]


def _reason(result: Result, grammar: str) -> str:
    heard, wanted = result.heard, "yes or no" if grammar == "boolean" else "number"
    match result.reason:
        case "too-short" | "too-long":
            count = f"{len(heard)} digit{'s' * (len(heard) != 1)}"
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
    if heard.startswith("-"):
        return "but a sign needs --grammar 'number?signed=true'"
    if "." in heard and not grammar.startswith("number"):
        return "but a point needs --grammar number"
    return "whose check digit is wrong" if grammar.startswith("luhn") else "which is not allowed"
