"""Numbers that `enroll --prompt` shows, and the recordings of a speaker reading them."""

from collections.abc import Callable, Iterable, Iterator
from operator import eq

import numpy as np

from digitwire_client.audio.blocks import Samples
from digitwire_client.audio.conditioning.voice import bursts
from digitwire_client.commands.explaining import advice
from digitwire_client.commands.output import Console
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.results import Result

# These hold each digit three times, and never twice in a row.
NUMBERS = ("40719", "58263", "93046", "12857", "67390", "25184")
_PAUSE_SECONDS = 1.2  # A pause this long ends a number.
_LEAST_SECONDS = 0.9  # Less speech than this is a cough, or the start of a halting number.
_PATIENCE_SECONDS = 9  # for each reading
_TRIES = 3


def read_aloud(
    microphone: Iterable[Samples], console: Console, hear: Callable[[Samples], Result]
) -> Iterator[tuple[Samples, str]]:
    """Yields each recording with its number. A profile is meant to mend mistakes, so a
    recording that keeps being misheard is passed on, and the server has the last word."""
    chunks = iter(microphone)
    console.note("Read each number aloud, digit by digit, as you usually would.")
    for index, number in enumerate(NUMBERS, 1):
        before = ""
        for tries_left in reversed(range(_TRIES)):
            console.note(f"{index} of {len(NUMBERS)}:   {' '.join(number)}")
            result = hear(samples := _one_number(chunks))
            heard = result.heard or result.digits
            will_do = _is_close(heard, number) or heard == before != "" or not tries_left
            remarks = [f"heard {' '.join(heard) if heard else 'no number'}", *advice(result)]
            console.note("; ".join(remarks) + ("" if will_do else ". Please read it again."))
            if will_do:
                break
            before = heard
        yield samples, number


def _is_close(heard: str, number: str) -> bool:
    return len(heard) == len(number) and 2 * sum(map(eq, heard, number)) > len(number)


def _one_number(chunks: Iterator[Samples]) -> Samples:
    def for_a_while() -> Iterator[Samples]:
        heard = 0
        while heard < _PATIENCE_SECONDS * SAMPLE_RATE and (chunk := next(chunks, None)) is not None:
            heard += len(chunk)
            yield chunk

    parts, pauses = [], 0
    for _, samples, has_paused in bursts(for_a_while(), _PAUSE_SECONDS):
        parts.append(samples)
        pauses += has_paused
        spoken = sum(map(len, parts)) / SAMPLE_RATE - pauses * _PAUSE_SECONDS
        if has_paused and spoken >= _LEAST_SECONDS:
            break
    if not parts:
        raise InputError(
            f"no speech was heard in {_PATIENCE_SECONDS} s: check the microphone, or choose "
            "another with --device"
        )
    return np.concatenate(parts)
