"""From a finished search to its result: a match, or a refusal."""

from functools import lru_cache

from digitwire_server.model import Model
from digitwire_server.network.grammar import Grammar
from digitwire_server.recognition.confidence import Evidence, confidences, gather_evidence
from digitwire_server.recognition.hearing import Hearing
from digitwire_server.recognition.options import Options
from digitwire_server.search.endpoints import MIN_OTHER_FRAMES
from digitwire_server.search.search import Hypothesis
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.results import Alternative, Reason, Result, Word
from digitwire_shared.vocabulary import symbol_of


def verdict(
    hearing: Hearing, model: Model, options: Options, stretch: tuple[float, float, int]
) -> tuple[Result, Evidence | None]:
    """`stretch` is the result's start, end and payload bits."""
    top, grammar, candidates = hearing.hypotheses[0], hearing.grammar, hearing.answers
    if not (top.any_words and candidates):
        if top.any_words or hearing.other_frames >= MIN_OTHER_FRAMES:
            return _refusal(top, grammar, 0, stretch), None
        return Result("no-input", "", 0, (), (), *stretch), None

    best, *rivals = candidates
    evidence = gather_evidence(hearing, _symbols(model.words))
    is_answer = grammar.takes_answers and model.reads_numbers
    sure = confidences(
        evidence, model.calibration.for_answers() if is_answer else model.calibration
    )
    threshold = options.min_confidence
    if sure.string < (model.calibration.min_confidence if threshold is None else threshold):
        return _refusal(top, grammar, sure.string, stretch), evidence
    words = tuple(
        Word(model.words[word], first / FRAME_RATE, after / FRAME_RATE, confidence)
        for (word, first, after, _), confidence in zip(best.words, sure.words, strict=True)
    )
    alternatives = tuple(
        Alternative(rival.text, confidence)
        for rival, confidence in zip(rivals, sure.rivals, strict=True)
    )[: options.max_alternatives]
    return Result(
        "match", best.text, sure.string, words, alternatives, *stretch, best.text
    ), evidence


def _refusal(
    top: Hypothesis, grammar: Grammar, confidence: float, stretch: tuple[float, float, int]
) -> Result:
    """`top` fits the speech best, whatever the grammar."""
    return Result("no-match", "", confidence, (), (), *stretch, top.text, _reason(top, grammar))


def _reason(top: Hypothesis, grammar: Grammar) -> Reason:
    if not top.words:
        return "unreadable" if top.is_broken else "no-number"
    if top.accepted:
        return "unsure"
    least, most = grammar.lengths
    if top.text.isdigit() and len(top.text) < least:
        return "too-short"
    return "too-long" if top.text.isdigit() and most and len(top.text) > most else "not-allowed"


@lru_cache(maxsize=64)
def _symbols(words: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map(symbol_of, words))
