"""From a finished search to its result: a match, or a refusal."""

from functools import lru_cache

from digitwire_server.model import Model
from digitwire_server.recognition.confidence import Evidence, answers, confidences, gather_evidence
from digitwire_server.recognition.options import Options
from digitwire_server.search.endpoints import MIN_OTHER_FRAMES
from digitwire_server.search.search import Search
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.results import Alternative, Result, Word
from digitwire_shared.vocabulary import symbol_of

_MIN_RIVALS = 3  # confidence needs these, however few alternatives are asked for


def rivals_needed(options: Options) -> int:
    return max(_MIN_RIVALS, options.max_alternatives + 1)


def verdict(
    search: Search, model: Model, options: Options, stretch: tuple[float, float, int]
) -> tuple[Result, Evidence | None]:
    """`stretch` is the result's start, end and payload bits."""
    hypotheses = search.hypotheses(rivals_needed(options) + 1)
    candidates = answers(hypotheses)
    if not (hypotheses[0].any_words and candidates):
        heard = hypotheses[0].any_words or search.other_frames >= MIN_OTHER_FRAMES
        return Result("no-match" if heard else "no-input", "", 0, (), (), *stretch), None

    best, *rivals = candidates
    clarity = search.clarity(best.words[0][1], best.words[-1][2])
    evidence = gather_evidence(hypotheses, _symbols(model.words), search.other_frames, clarity)
    sure = confidences(evidence, model.calibration)
    threshold = options.min_confidence
    if sure.string < (model.calibration.min_confidence if threshold is None else threshold):
        return Result("no-match", "", sure.string, (), (), *stretch), evidence
    words = tuple(
        Word(model.words[word], first / FRAME_RATE, after / FRAME_RATE, confidence)
        for (word, first, after, _), confidence in zip(best.words, sure.words, strict=True)
    )
    alternatives = tuple(
        Alternative(rival.text, confidence)
        for rival, confidence in zip(rivals, sure.rivals, strict=True)
    )[: options.max_alternatives]
    return Result("match", best.text, sure.string, words, alternatives, *stretch), evidence


@lru_cache(maxsize=64)
def _symbols(words: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map(symbol_of, words))
