"""Two searches of one utterance, pooled."""

from digitwire_server.recognition.hearing import Hearing, pooled

from digitwire_server.search.clarity import Clarity
from digitwire_server.search.search import Hypothesis


def hearing(**scores):
    strings = [Hypothesis(s, True, [(0, 0, 9, 0)], text, [], False) for text, s in scores.items()]
    return Hearing(None, strings, 0, Clarity(0, 0, 0))


def ranks(first, second):
    return [(one.text, one.score) for one in pooled(first, second, 7).hypotheses]


def test_looks_that_agree_keep_their_mean_margin_whatever_their_totals():
    assert ranks(hearing(a=50, b=46), hearing(a=-10, b=-12)) == [("a", 0), ("b", -3)]


def test_looks_that_disagree_make_a_close_call():
    assert ranks(hearing(a=0, b=-3), hearing(b=0, a=-4)) == [("b", -1.5), ("a", -2)]


def test_a_string_that_one_look_dropped_lies_a_beam_behind_in_it():
    assert ranks(hearing(a=0, b=-1), hearing(a=0)) == [("a", 0), ("b", -4)]
