"""Joins the two passes. Fitted weights rank the strings of both, as a conditional logit, and the
best one's features then go to the confidence."""

import math
from itertools import groupby
from typing import NamedTuple

from digitwire_server.recognition.confidence import (
    Evidence,
    Features,
    gather_evidence,
    log_odds,
    weighed,
)
from digitwire_server.recognition.nbest import RIVALS, Key, NBest, key_of, shifted
from digitwire_server.recognition.second_pass import Opinion
from digitwire_server.recognition.sound_features import faintness
from digitwire_server.recognition.utterance import Utterance
from digitwire_server.search.search import Hypothesis
from digitwire_server.tuning import Weights

_FAR = 12.0  # How far behind a string lies, in either pass, counts up to this.
_FAR_FORCED = 36.0
_OUTSIDE_GRAMMAR_COST = 3.0  # The joint scores are log odds, and flatter than the search's.
# These features of the first pass tell of the sound, whichever string wins.
_OF_THE_SOUND = (
    "vagueness", "purity", "noisy", "sparse_frames", "abrupt", "opens_loud", "closes_loud",
    "hurried", "drawled", "very_quiet", "echoing", "opens_at_once", "opens_on_stump",
    "opens_on_short", "closes_at_once", "closes_on_stump", "closes_on_short",
)  # fmt: skip
_OF_STUMPS = "opens_on_stump", "opens_on_short", "closes_on_stump", "closes_on_short"
# And these tell of the first pass's own words.
_OF_THE_WORDS = ("faint", "faint_first", "faintest", "stray_syllable", "unexplained")
# These weigh otherwise in a long number with no talk, where the first pass counts better.
_IN_STRINGS = ("listener", "forced", "longer", "shorter", "recounted")


class Passes(NamedTuple):
    first: Utterance
    first_confidence: float  # in its best answer
    second: Opinion

    @property
    def first_strings(self) -> list[Hypothesis]:
        """None where the first pass is deaf: to letters, and to the words around a yes."""
        nbest = self.first.nbest
        is_deaf = nbest.grammar.takes_answers and not nbest.hypotheses[0].accepted
        return [] if is_deaf or nbest.grammar.has_letters else nbest.hypotheses


def ranking_features(passes: Passes) -> dict[Key, Features]:
    """Of each string that either pass found."""
    firsts, seconds = passes.first_strings, passes.second.nbest.hypotheses
    top = firsts[0] if firsts else seconds[0]
    leads = {key_of(string): string.score - top.score for string in firsts}
    # A full list may have dropped a string that lay just behind its last.
    unheard = min(leads.values()) - 1 if len(leads) >= RIVALS else -_FAR * bool(firsts)
    scores = {key_of(string): string.score for string in seconds}
    sound = passes.first.evidence.string if passes.first.evidence else {}
    others = {key_of(string): len(string.others) for string in seconds}
    is_string = len(seconds[0].words) > 3 and not passes.second.has_other_words
    # The first pass takes an echo or a faint prompt for more words.
    trust = 1 - max(sound.get("echoing", 0), sound.get("faint_first", 0))
    rows = {}
    for key in leads | scores:
        text, is_broken = key
        lead, score = max(-_FAR, leads.get(key, unheard)), max(-_FAR, scores.get(key, -_FAR))
        # A string that was not scored lies far behind, and a refusal gets no score.
        forced = min(_FAR_FORCED, -passes.second.first_leads.get(key, -_FAR * bool(text)))
        is_comparable = bool(text and top.text and firsts)
        rows[key] = {
            "listener": score,
            "listener_close": max(score, -3.0),
            "first": lead * trust,
            "forced": -(forced**0.5) * trust,
            "forced_if_plain": -(forced**0.5) * trust * (not passes.second.has_other_words),
            "forced_far": -max(0.0, forced - _FAR) / _FAR * trust,
            "first_on_refusals": lead * (not text),
            # The listener was taught on many numbers, so it may take a word for a digit.
            "other_words": float(others.get(key, 0) > 0),
            "other_words_if_clear": (others.get(key, 0) > 0) * (1 - sound.get("noisy", 1)),
            "unheard": float(bool(firsts) and key not in leads),
            "broken": float(is_broken),
            "broken_by_listener": math.exp(score) * is_broken,
            "no_number": float(not (text or is_broken)),
            "longer": float(is_comparable and len(text) > len(top.text)),
            "shorter": float(is_comparable and len(text) < len(top.text)),
            # The listener miscounts a run such as 5555555 more often than the first pass does.
            "recounted": float(
                is_comparable and text != top.text and _runs(text) == _runs(top.text)
            ),
        }
        rows[key] |= {f"{name}_in_string": rows[key][name] * is_string for name in _IN_STRINGS}
    return rows


def _runs(text: str) -> list[str]:
    return [symbol for symbol, _ in groupby(text)]


def fused(passes: Passes, ranking: Weights) -> tuple[NBest, Evidence | None]:
    """The evidence is None if there is no answer."""
    first, second = passes.first.nbest, passes.second.nbest
    if second.grammar.has_letters:
        return second, _letters_evidence(passes.second) if second.answers else None
    # The first pass's times are the better ones.
    strings = {key_of(s): shifted(s, len(first.vocabulary)) for s in second.hypotheses}
    strings |= {key_of(s): s for s in passes.first_strings if s.any_words}
    rows = ranking_features(passes)
    ranked = [s._replace(score=weighed(ranking, rows[key])) for key, s in strings.items()]
    ranked.sort(key=lambda string: -string.score)
    nbest = NBest(first.grammar, (*first.vocabulary, *second.vocabulary), ranked)
    if not (answers := nbest.answers):
        return nbest, None
    features = _agreement(passes, key_of(answers[0]), rows[key_of(answers[0])])
    assert passes.first.frames
    features["other_voice"] = faintness(passes.first.frames, answers[0].words)
    return nbest, gather_evidence(nbest, features, _OUTSIDE_GRAMMAR_COST)


def _agreement(passes: Passes, key: Key, ranks: Features) -> Features:
    first, second = passes.first, passes.second
    own = first.evidence.string if first.evidence else {}
    agrees = bool(own and passes.first_strings) and key_of(first.nbest.answers[0]) == key
    first_odds, is_answer = log_odds(passes.first_confidence, 6), first.nbest.grammar.takes_answers
    disputed = bool(own) and not agrees and not is_answer
    return {
        **second.features.get(key, {}),
        **_cut_features(second),
        **{name: own.get(name, 0.0) for name in _OF_THE_SOUND},
        **{name: own.get(name, 0.0) * agrees for name in _OF_THE_WORDS},
        "listener_odds": log_odds(math.exp(ranks["listener"]), 7),
        "marks_odds": log_odds(math.exp(second.by_marks.get(key, -_FAR)), 7),
        "listener_broken": sum(math.exp(s.score) for s in second.nbest.hypotheses if s.is_broken),
        "agrees": float(agrees),
        "first_odds": first_odds * agrees,
        "first_odds_among_words": first_odds * agrees * second.has_other_words,
        "disputed": float(disputed),
        "disputed_surely": passes.first_confidence * disputed,
        "unconfirmed_among_words": float(not agrees and second.has_other_words),
        "unconfirmed_if_faint": own.get("faint_first", 0) * (not agrees),
        "cut_and_loud": second.cut_share * max(own.get("opens_loud", 0), own.get("closes_loud", 0)),
        "cut_and_stump": second.cut_share * max(own.get(name, 0) for name in _OF_STUMPS),
        "cut_and_abrupt": second.cut_share * own.get("abrupt", 0),
        **_trimmed_features(second, key, own),
        "head_lost": _share_of_longer(second, key[0]) * own.get("abrupt", 0),
        "forced": ranks["forced"],
        "forced_margin": min([8.0, *(-lead for k, lead in second.first_leads.items() if k != key)]),
        "unheard": ranks["unheard"],
        "is_answer": float(is_answer),
    }


def _trimmed_features(opinion: Opinion, key: Key, sound: Features) -> Features:
    """A recording of a word or two, or one that is loud at both edges, may only be trimmed."""
    counts = {key_of(string): len(string.words) for string in opinion.nbest.hypotheses}
    is_short = counts.get(key, math.inf) <= 2
    softer, louder = sorted(sound.get(edge, 0.0) for edge in ("opens_loud", "closes_loud"))
    return {
        "two_words": float(counts.get(key) == 2),
        "short_and_loud": is_short * louder,
        "short_and_cut": is_short * opinion.cut_share,
        "loud_at_both_edges": softer,
    }


def _share_of_longer(opinion: Opinion, text: str) -> float:
    """The root of the listener's belief that more digits came before these."""
    longer = (s for s in opinion.nbest.hypotheses if s.text != text and s.text.endswith(text))
    return sum(math.exp(string.score) for string in longer) ** 0.5


def _cut_features(opinion: Opinion) -> Features:
    return {"cut": log_odds(opinion.cut_share, 5), "cut_share": opinion.cut_share}


def _letters_evidence(opinion: Opinion) -> Evidence:
    """The listener expects letters less than the application does. So what the grammar does not
    allow is no rival, and fitted weights say how far it may lead. Words that take an ID back
    remain a rival."""
    nbest = opinion.nbest
    best, refused = nbest.answers[0], [s for s in nbest.hypotheses if not (s.accepted and s.words)]

    def lead(strings: list[Hypothesis]) -> float:
        return min(_FAR, max([-4.0, *(string.score - best.score for string in strings)]))

    features = (
        opinion.features[key_of(best)]
        | _cut_features(opinion)
        | {
            "outside_lead": lead([s for s in refused if s.text]),
            "miscount_lead": lead([s for s in refused if s.text and len(s.text) != len(best.text)]),
            "talk_lead": lead([s for s in refused if not (s.text or s.is_broken)]),
            "broken_lead": lead([s for s in refused if s.is_broken]),
            "behind": max(0.0, lead(refused)),
        }
    )
    rivals = [s for s in nbest.hypotheses if s.is_broken or (s.accepted and s.words)]
    return gather_evidence(nbest._replace(hypotheses=rivals), features, 0)
