import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_server.frames import Frames
from digitwire_server.network.adapted import Network, adapted_network
from digitwire_server.network.loop import end_weights, start_weights
from digitwire_server.network.methods import (
    AdaptThenConnect,
    ConnectThenAdapt,
    Interpolation,
    Repetition,
)
from digitwire_server.network.topology import MAX_STATES, Topology

TOPOLOGY = Topology.untrained(("one", "two", "three"))
STEPS = range(1, 7)


def matrices_of(method, step, penalty=0.0):
    """The (plain, entering) matrices that the search's arcs spell."""
    network = adapted_network(TOPOLOGY, method, (1.0,) * 6, (penalty,) * 6)
    matrices = np.zeros((2, TOPOLOGY.num_states, TOPOLOGY.num_states))
    for state in range(TOPOLOGY.num_states):
        for arc in network.arcs_from(step - 1, state):
            matrices[int(arc["label"] >= 0), state, arc["target"]] += np.exp(arc["weight"])
    return matrices


@pytest.mark.parametrize("step", STEPS)
def test_occupancy_equals_the_full_rate_networks_every_d_frames(step):
    """Also for each count of words entered, which the plain matrix power would forget."""

    def follow(by_count, plain, entering):
        return by_count @ plain + np.roll(by_count @ entering, 1, axis=0)

    full = reduced = np.vstack((start_weights(TOPOLOGY), np.zeros((15, TOPOLOGY.num_states))))
    adapted, full_rate = matrices_of(ConnectThenAdapt, step), matrices_of(ConnectThenAdapt, 1)
    for _ in range(60 // step):
        reduced = follow(reduced, *adapted)
        for _ in range(step):
            full = follow(full, *full_rate)
        np.testing.assert_allclose(reduced, full, rtol=1e-4, atol=1e-12)
    assert full.sum() == pytest.approx(1, abs=1e-4)
    assert full[2].sum() > 0.01


@pytest.mark.parametrize("step", STEPS)
def test_adapt_then_connect_is_stochastic_but_jumps_too_far(step):
    theirs, ours = (matrices_of(m, step).sum(axis=0) for m in (AdaptThenConnect, ConnectThenAdapt))
    np.testing.assert_allclose(theirs.sum(axis=1), 1, rtol=1e-5)
    assert ((theirs > 0) & (ours == 0)).any() == (step > 1)


def test_the_penalty_is_paid_once_for_each_word():
    free, charged = (matrices_of(ConnectThenAdapt, 4, penalty) for penalty in (0, 2))
    np.testing.assert_allclose(charged[0], free[0])
    np.testing.assert_allclose(charged[1], free[1] * np.exp(-2), rtol=1e-5)


@given(st.lists(st.integers(1, 20), max_size=4), st.integers(0, 4))
def test_only_the_rows_that_frames_cross_are_built(gaps, cut):
    network = Network(TOPOLOGY, ConnectThenAdapt, (1.0,) * 6, (0.0,) * 6)
    times, cut = np.cumsum([5, *gaps]), min(cut, len(gaps)) + 1
    network.build_for(times[:cut], -1)
    network.build_for(times[cut:], int(times[cut - 1]))
    crossed = set()
    for gap in gaps:
        while gap:
            crossed.add(min(gap, 6))
            gap -= min(gap, 6)
    assert {step for step in STEPS if np.ptp(network.first_stay[step - 1])} == crossed
    whole = adapted_network(TOPOLOGY, ConnectThenAdapt, (1.0,) * 6, (0.0,) * 6)
    for step in crossed:
        for state in range(TOPOLOGY.num_states):
            ours, theirs = (one.arcs_from(step - 1, state).tobytes() for one in (network, whole))
            assert ours == theirs


@pytest.mark.parametrize("method", [ConnectThenAdapt, AdaptThenConnect])
def test_nothing_is_dense_in_the_states(method):
    topology = Topology.untrained(tuple(map(str, range(MAX_STATES // 20 - 1))), 20)
    tracemalloc.start()
    network = adapted_network(topology, method, (1.0,) * 6, (0.0,) * 6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - network.arcs.nbytes < 4000 * topology.num_states


def test_a_word_may_end_further_from_its_last_state_as_d_grows():
    weights = [end_weights(TOPOLOGY, step)[12] for step in STEPS]
    assert weights == sorted(set(weights))


def test_words_too_short_for_one_label_an_arc_are_refused():
    with pytest.raises(ValueError, match="at least 6 frames"):
        Topology.untrained(("one",), 5)


@pytest.mark.parametrize(
    ("method", "expected"),
    [(Repetition, [0, 0, 3, 3, 3, 7]), (Interpolation, [0, 1, 2, 3, 5, 7])],
)
def test_missing_frames_are_filled_across_messages(method, expected):
    vectors = np.array([[0], [3], [7]], np.float32)
    sent = Frames(np.array([10, 13, 15]), np.array([3, 3, 2]), vectors.astype(np.uint8), vectors)
    stream = method()
    parts = [stream.frames_to_score(sent.select(rows)) for rows in np.s_[:1, 1:1, 1:]]
    assert np.concatenate([part.times for part in parts]).tolist() == list(range(10, 16))
    np.testing.assert_allclose(np.concatenate([p.vectors for p in parts])[:, 0], expected, 1e-6)
