"""Random sentences that hold a number, said in every way that the model should know."""

from collections.abc import Sequence

import numpy as np

from digitwire_shared.vocabulary import DIGIT_WORDS, TEEN_WORDS, TENS_WORDS

_BEFORE = (
    "it's", "that's", "yes", "no, it's", "okay", "well", "so", "i've got", "we're on", "call",
    "dial", "try", "make it", "it reads", "it shows", "it should be", "you can reach me on",
    "my card ends in", "the last four digits are", "the total comes to", "the reference is",
    "the order number was", "her phone is", "our zip code is", "i live at", "room", "flight",
    "number", "i said", "i make it", "put me through to", "i'm calling about", "i'm looking for",
    "hang on, it's", "here it is", "about", "minus", "change it to", "the gas is at", "code",
)  # fmt: skip
_AFTER = (
    "please", "thanks", "thanks a lot", "cheers", "i believe", "i guess", "that's all", "bye",
    "dollars", "units", "is the number", "if that helps", "for now", "got that", "over", "right",
    "and that's it", "or so", "and a half", "at the moment", "i hope", "today", "yeah", "sorry",
)  # fmt: skip
_BETWEEN = (
    ",", ",", ", um,", ", uh,", ", er,", "dash", "hyphen", ", and then", ", then", "and",
    ", sorry,", ", no,", ", no wait,", ", i mean", ", oops,", "or",
)  # fmt: skip


def random_phrase(rng: np.random.Generator) -> str:
    """Commas stand for pauses."""
    if rng.random() < 0.3:
        words = _amount(rng)
        if rng.random() < 0.35:
            words += ["point", *(_digit(rng) for _ in range(rng.integers(1, 3)))]
    else:
        words = _group(rng)
        for _ in range(rng.integers(3)):
            words += [_one_of(rng, _BETWEEN)] * (rng.random() < 0.6) + _group(rng)
    if rng.random() < 0.5:
        words = [_one_of(rng, _BEFORE), *[","] * (rng.random() < 0.15), *words]
    if rng.random() < 0.3:
        words += [*[","] * (rng.random() < 0.5), _one_of(rng, _AFTER)]
    return " ".join(words).replace(" ,", ",")


def _one_of(rng: np.random.Generator, words: Sequence[str]) -> str:
    return words[int(rng.integers(len(words)))]


def _digit(rng: np.random.Generator) -> str:
    return _one_of(rng, (*DIGIT_WORDS, "zero", "oh", "oh", "nought", "nought"))


def _under_100(rng: np.random.Generator) -> list[str]:
    draw = rng.random()
    if draw < 0.35:
        return [_one_of(rng, TEEN_WORDS)]
    return [_one_of(rng, TENS_WORDS), *[_one_of(rng, DIGIT_WORDS[1:])] * (draw < 0.75)]


def _group(rng: np.random.Generator) -> list[str]:
    words: list[str] = []
    for _ in range(rng.integers(1, 4)):
        draw = rng.random()
        if draw < 0.35:
            words += _under_100(rng)
        elif draw < 0.5:
            words += [_one_of(rng, ("double", "triple", "treble")), _digit(rng)]
        else:
            words += [_digit(rng)] * (1 if draw < 0.85 else rng.integers(2, 4))
    return words


def _amount(rng: np.random.Generator) -> list[str]:
    def small() -> list[str]:
        return _under_100(rng) if rng.random() < 0.5 else [_one_of(rng, DIGIT_WORDS[1:])]

    scales = [s for s in ("million", "thousand", "hundred") if rng.random() < 0.4] or ["hundred"]
    words = ["a", scales.pop(0)] if rng.random() < 0.35 else []
    for scale in scales:
        words += [*small(), scale]
    if rng.random() < 0.6:
        words += ["and"] * (rng.random() < 0.6) + small()
    return words
