"""From the N best strings and their confidences to a result: a match, or a refusal."""

from digitwire_server.model import Model
from digitwire_server.reading import TextReading, reason_for
from digitwire_server.recognition.confidence import Confidences
from digitwire_server.recognition.nbest import NBest
from digitwire_server.recognition.options import Options
from digitwire_server.recognition.utterance import Utterance
from digitwire_server.search.endpoints import MIN_OTHER_FRAMES
from digitwire_shared.frontend import FRAME_RATE
from digitwire_shared.results import Alternative, Reason, Result, Word


def threshold_of(model: Model, options: Options) -> float:
    asked = options.min_confidence
    return model.calibration.min_confidence if asked is None else asked


def first_pass_result(utterance: Utterance, model: Model, options: Options) -> Result:
    nbest = utterance.nbest
    if not nbest.hypotheses[0].any_words and nbest.other_frames < MIN_OTHER_FRAMES:
        return Result("no-input", "", 0, (), (), *utterance.stretch)
    return verdict(nbest, utterance.confidences(model), model, options, utterance.stretch)


def verdict(
    nbest: NBest,
    sure: Confidences | None,
    model: Model,
    options: Options,
    stretch: tuple[float, float, int],
) -> Result:
    """`sure` is None where there is no answer. `stretch` is as an Utterance has it."""
    if sure is None or sure.string < threshold_of(model, options):
        confidence, heard = sure.string if sure else 0, nbest.hypotheses[0].text
        return Result("no-match", "", confidence, (), (), *stretch, heard, _reason(nbest))
    best, *rivals = nbest.answers
    words = tuple(
        Word(nbest.vocabulary[word], first / FRAME_RATE, after / FRAME_RATE, confidence)
        for (word, first, after, _), confidence in zip(best.words, sure.words, strict=True)
    )
    alternatives = tuple(
        Alternative(rival.text, confidence)
        for rival, confidence in zip(rivals, sure.rivals, strict=True)
    )[: options.max_alternatives]
    return Result("match", best.text, sure.string, words, alternatives, *stretch, best.text)


def _reason(nbest: NBest) -> Reason:
    top = nbest.hypotheses[0]  # It fits the speech best, whatever the grammar.
    if top.accepted and top.words:
        return "unsure"
    return reason_for(TextReading(top.text, 0, False, top.is_broken, ()), nbest.grammar)
