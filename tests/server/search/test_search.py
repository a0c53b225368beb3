from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_server.network.adapted import adapted_network
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import METHODS, ConnectThenAdapt
from digitwire_server.network.topology import Topology
from digitwire_server.pruning import Budget, Pruning
from digitwire_server.search.merging import _quick_log
from digitwire_server.search.reference import reference_search
from digitwire_server.search.search import Search, SearchSettings
from digitwire_server.search.selection import LOWEST, SPARE, best_of, select

TOPOLOGY = Topology.untrained(("one", "two", "three"), 12)
PAUSE = [TOPOLOGY.first_silence + state for state in (0, *[1] * 8, 2)]
AMPLE = Budget(income=4096, peak=4096, most_moves=4096)
UNPRUNED = SearchSettings(beam=1e4, rival_beam=1e4, max_rivals=1, budget=AMPLE)
PRUNED = SearchSettings(beam=30, rival_beam=30)


def network(method=ConnectThenAdapt):
    return adapted_network(TOPOLOGY, method, (1.0,) * 6, (0.5,) * 6, 0.1)


def new_search(grammar="", settings=PRUNED, method=ConnectThenAdapt):
    return Search(TOPOLOGY, network(method), parse_grammar(grammar, TOPOLOGY.words), settings)


def planted(words, step, frames_per_state=2):
    """(times, scores) that favour one path; None is 0.1 s of silence."""
    path = []
    for word in words:
        path += PAUSE if word is None else [*np.repeat(np.arange(12) + 12 * word, frames_per_state)]
    scores = np.full((len(path), TOPOLOGY.num_outputs), -8, np.float32)
    scores[np.arange(len(path)), path] = 0
    return np.arange(0, len(path), step), scores[::step].copy()


def strings(search, most=1):
    return [tuple(w[0] for w in h.words) for h in search.hypotheses(most) if h.accepted]


@given(
    st.integers(0, 10_000),
    st.lists(st.integers(1, 9), min_size=8, max_size=16),
    st.sampled_from(["", "digits?length=2", "digits?minlength=2", "list:12,21,113"]),
    st.sampled_from(list(METHODS.values())),
)
def test_equals_the_reference_search(seed, gaps, grammar, method):
    times = np.cumsum(gaps)
    scores = np.random.default_rng(seed).normal(0, 4, (len(times), TOPOLOGY.num_outputs))
    search = new_search(grammar, UNPRUNED, method)
    search.advance(times, scores.astype(np.float32))
    rules = parse_grammar(grammar, TOPOLOGY.words)
    expected = reference_search(network(method), rules, times, scores)
    assert strings(search) == list(expected)[:1]


@pytest.mark.parametrize("seed", range(4))
def test_summed_paths_equal_the_reference_search(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.integers(1, 4, 9))
    scores = rng.normal(0, 1, (len(times), TOPOLOGY.num_outputs))
    rules, margins = parse_grammar("", TOPOLOGY.words), {}
    summed = reference_search(network(), rules, times, scores, sums_paths=True)
    for sums in True, False:
        search = new_search("", replace(UNPRUNED, max_rivals=40, sums_paths=sums))
        search.advance(times, scores.astype(np.float32))
        found = zip(strings(search, 6), search.hypotheses(6), strict=False)
        margins[sums] = np.ptp([h.score - summed[words] for words, h in found])
    assert margins[True] < 0.05 < 0.3 < margins[False]


def test_the_quick_logarithm_is_close():
    for score in np.linspace(0, 30, 301, dtype=np.float32):
        assert _quick_log(np.exp(score)) == pytest.approx(score, abs=0.006)
    assert _quick_log(np.float32(1)) == 0


@pytest.mark.parametrize("step", range(1, 7))
def test_a_planted_path_comes_back_with_its_repeats_and_times(step):
    search = new_search()
    search.advance(*planted([None, 0, 0, 0, 0, None, 2], step))
    words = search.hypotheses(1)[0].words
    assert [word[0] for word in words] == [0, 0, 0, 0, 2]
    expected = [(10, 34), (34, 58), (58, 82), (82, 106), (116, 140)]
    assert np.abs(np.array([word[1:3] for word in words]) - expected).max() < step


def test_the_n_best_are_distinct_and_in_order():
    times, scores = planted([0, 1, 2], 2)
    scores[12:24, 24:36] = scores[12:24, 12:24] - 0.1  # the second word is nearly "three"
    scores[:12, 12:24] = scores[:12, :12] - 0.3  # the first is less nearly "two"
    search = new_search()
    search.advance(times, scores)
    assert strings(search, 3) == [(0, 1, 2), (0, 2, 2), (1, 1, 2)]
    first, second, third = (hypothesis.score for hypothesis in search.hypotheses(3))
    assert (first - second, first - third) == pytest.approx((1.2, 3.6), abs=1e-3)


def test_links_are_collected_and_grow_for_a_long_string():
    words = np.random.default_rng(0).integers(3, size=1500).tolist()
    search = new_search()
    search.advance(*planted(words, 2))
    assert strings(search) == [tuple(words)]


@pytest.mark.parametrize(
    ("grammar", "misfit", "found"),
    [("", 9, True), ("", 5, False), ("list:2", 3, True), ("list:2", 2.5, False)],
)
def test_no_word_starts_on_a_bad_score_unless_a_grammar_may_need_it(grammar, misfit, found):
    times, scores = planted([None, 1], 1)
    scores[:, 12], scores[10:12, -2] = -8, 0  # its first state never fits
    search = new_search(grammar, SearchSettings(30, 30, pruning=Pruning(entry_misfit=misfit)))
    search.advance(times, scores)
    assert ((1,) in strings(search, 3)) == found


@pytest.mark.parametrize(("misfit", "start"), [(3, 0), (2.5, 1)])
def test_the_audio_may_start_within_a_word_on_a_worse_score(misfit, start):
    times, scores = planted([1], 1)
    scores[0], scores[0, 12] = -30, -8
    scores[0, TOPOLOGY.first_silence :] = -20
    scores[0, 5] = 0  # the best is a state that no path can be in
    scores[1, 12] = 0
    search = new_search("", SearchSettings(30, 30, pruning=Pruning(entry_misfit=misfit)))
    search.advance(times, scores)
    assert search.hypotheses(1)[0].words[0][:2] == (1, start)


@pytest.mark.parametrize(
    ("grammar", "entry_beam", "found"),
    [("", 15, True), ("", 6, False), ("list:2", 6, True), ("list:2", 2, False)],
)
def test_no_word_starts_far_behind_unless_a_grammar_may_need_it(grammar, entry_beam, found):
    times, scores = planted([None, 1], 1)
    scores[:, 12:14], scores[10:14, TOPOLOGY.first_silence :] = -30, 0
    scores[10, 12], scores[11:14, 13] = -8, 0  # its only way in costs 8 and its arc
    search = new_search(grammar, SearchSettings(20, 20, pruning=Pruning(entry_beam=entry_beam)))
    search.advance(times, scores)
    assert ((1,) in strings(search, 3)) == found


@pytest.mark.parametrize(
    ("grammar", "foresight", "found"),
    [("", 1, True), ("", 3, False), ("list:22", 3, True), ("list:22", 9, False)],
)
def test_foresight_drops_a_path_that_the_beam_alone_would_keep(grammar, foresight, found):
    times, scores = planted([None, 1], 1)
    scores[:, :12], scores[:, 24:] = scores[:, 12:24] - 0.75, scores[:, 24:] - 30  # "one" is close
    scores[:10, TOPOLOGY.first_silence :] = 0
    scores[12, 12:24] -= 9  # and the right word fits poorly, once
    scores[:, :12] -= 0.5
    search = new_search(grammar, SearchSettings(20, 20, pruning=Pruning(foresight=foresight)))
    search.advance(times, scores)
    assert (search.best_text() == "2") == found


def noise(gaps, seed=0):
    """(times, scores) that leave nearly every path in the beam."""
    scores = np.random.default_rng(seed).normal(0, 2, (len(gaps), TOPOLOGY.num_outputs))
    return np.cumsum(gaps), scores.astype(np.float32)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_how_the_frames_are_cut_changes_nothing(size):
    times, scores = noise(np.random.default_rng(0).choice([2] * 20 + [1, 6, 45], 300))
    whole, cut = (new_search("digits?minlength=30") for _ in range(2))  # which spends its budget
    whole.advance(times, scores)
    for start in range(0, 300, size):
        cut.advance(times[start : start + size], scores[start : start + size])
    assert len(whole.hypotheses(3)) >= 3 and whole.hypotheses(3) == cut.hypotheses(3)
    assert whole.moves == cut.moves


@pytest.mark.parametrize("gap", [1, 2, 6, 200])
@pytest.mark.parametrize("grammar", ["luhn", "luhn?length=16", "digits?minlength=30"])
def test_the_work_follows_the_length_of_the_audio_whatever_it_holds(gap, grammar):
    times, scores = noise([gap] * (1200 // gap))
    budget = Budget(income=40, most_savings=2000)
    bounded, free = (new_search(grammar, replace(PRUNED, budget=b)) for b in (budget, AMPLE))
    for search in bounded, free:
        search.advance(times, scores)
    assert bounded.moves <= budget.most_savings + budget.income * times[-1] < free.moves / 4
    assert bounded.hypotheses(1)


def test_a_number_is_heard_after_noise_has_spent_the_savings():
    search = new_search("", replace(PRUNED, budget=Budget(income=40, most_savings=2000)))
    search.advance(*noise([2] * 200))
    times, scores = planted([None, 2, 0, 1, None], 2)
    search.advance(times + 402, scores)
    assert strings(search)[0][-3:] == (2, 0, 1)


@pytest.mark.parametrize("count", [0, 1, 63, 64, 65, 200])
def test_selection_is_numpys(count):
    scores = np.random.default_rng(count).normal(size=count + SPARE).astype(np.float32)
    chosen = np.zeros(count, np.uint32)
    found = select(scores, count, np.float32(0.2), chosen)
    assert np.array_equal(chosen[:found], np.flatnonzero(scores[:count] >= 0.2))
    assert best_of(scores, count) == scores[:count].max(initial=LOWEST)


def test_an_endpoint_falls_after_the_set_silence():
    settings = SearchSettings(30, 30, endpoint_frames=40, max_speech_frames=6000)
    times, scores = planted([None] * 6 + [0] + [None] * 3 + [1] + [None] * 6, 2)
    search = new_search(settings=settings)
    taken = search.advance(times, scores)
    assert times[taken - 1] == 60 + 24 + 30 + 24 + 40
    assert strings(search) == [(0, 1)]


def test_endless_speech_is_cut_at_the_limit():
    search = new_search(settings=SearchSettings(30, 30, endpoint_frames=40, max_speech_frames=96))
    assert search.advance(*planted([0] * 10, 2)) == 49
