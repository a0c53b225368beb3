from itertools import groupby

import pytest

from digitwire_server.service.scheduling import constants
from digitwire_server.service.scheduling.governor import Governor, Window

ESTIMATE, FIRST_LIMIT = 600, 552


def simulate(governor, demand, capacity, windows, sessions=0):
    """A worker that is full at `capacity` sessions, a tenth of which end in each window."""
    history = []
    for _ in range(windows):
        sessions = min(demand, max(governor.limit, int(0.9 * sessions)))
        busy = sessions / capacity
        governor.observe(Window(sessions, busy, 0.3 if busy > 1 else 0.01, 1.0))
        history.append(sessions)
    return history


@pytest.mark.parametrize("capacity", [80, 300, 600, 1500])
def test_the_limit_settles_near_the_capacity_of_any_machine(capacity):
    governor = Governor(10_000, ESTIMATE)
    settled = simulate(governor, 2 * capacity, capacity, 120)[60:]
    assert all(0.88 * capacity <= sessions <= 1.05 * capacity for sessions in settled)
    assert sum(settled) / len(settled) < capacity
    assert governor.min_step == 4
    simulate(governor, capacity // 10, capacity, 60)
    assert governor.min_step == 1
    assert governor.limit == FIRST_LIMIT


def test_a_load_that_fits_is_left_alone():
    governor = Governor(2000, ESTIMATE)
    assert set(simulate(governor, 500, 620, 100)) == {500}
    assert governor.min_step == 1


def test_files_that_use_the_whole_core_are_no_overload():
    governor = Governor(2000, ESTIMATE)
    for _ in range(100):
        governor.observe(Window(sessions=64, busy=1.0, delay=0.06, share=0.04))
    assert (governor.limit, governor.min_step) == (FIRST_LIMIT, 1)


def test_only_so_many_refused_clients_move_in_a_window():
    governor = Governor(2000, None)
    for _ in range(2):
        assert sum(governor.lets_one_move() for _ in range(100)) == constants.MOVES_PER_WINDOW
        governor.observe(Window(300, 0.5, 0.01, 1.0))


def test_a_hiccup_refuses_nobody():
    governor = Governor(2000, ESTIMATE)
    for delay in (0.01, 0.5, 0.5, 0.01) * 5:
        governor.observe(Window(300, 0.5, delay, 1.0))
        assert (governor.limit, governor.min_step) == (FIRST_LIMIT, 1)


def test_a_worker_that_is_denied_the_cpu_sheds_sessions():
    governor = Governor(2000, ESTIMATE)
    for _ in range(10):
        governor.observe(Window(200, busy=0.3, delay=0.2, share=1.0))
    assert governor.limit < 200 and governor.min_step > 1


def test_without_control_only_the_fixed_limit_holds():
    governor = Governor(900, None)
    assert set(simulate(governor, 2000, 100, 50)) == {900}
    assert governor.min_step == 1


@pytest.mark.parametrize(("share", "sheds"), [(0.3, True), (1.0, False)])
def test_a_queue_of_calls_sheds_sessions_only_if_they_come_out_of_it_stale(share, sheds):
    governor = Governor(2000, ESTIMATE)
    for _ in range(4):
        governor.observe(Window(110, busy=0.9, delay=0.06, share=share, queueing=True))
    assert (governor.limit < 110) == sheds


def test_a_burst_does_not_raise_the_limit_before_its_load_shows():
    governor = Governor(2000, ESTIMATE)
    for _ in range(2):
        governor.observe(Window(governor.limit, busy=0.2, delay=0.0, share=1.0))
    assert governor.limit == FIRST_LIMIT


def test_after_an_overload_the_advice_is_lifted_a_step_at_a_time_and_the_limit_creeps_back():
    governor = Governor(2000, ESTIMATE)
    for _ in range(20):
        governor.observe(Window(governor.limit, busy=1.0, delay=0.3, share=1.0))
    lowest, steps, limits = governor.limit, [], []
    assert lowest < 100 and governor.min_step == 4
    for _ in range(60):
        governor.observe(Window(40, busy=0.07, delay=0.01, share=1.0))
        steps.append(governor.min_step)
        limits.append(governor.limit)
    assert [step for step, _ in groupby(steps)] == [4, 3, 1]
    assert steps.count(3) == constants.LOWER_AFTER_WINDOWS
    assert limits == sorted(limits) and lowest < limits[10] < 1.5 * lowest
    assert limits[-1] == FIRST_LIMIT


def test_a_backlog_of_patient_frames_holds_the_limit_and_a_long_one_lowers_it():
    governor = Governor(2000, ESTIMATE)
    for backlog in (0.2, 0.3, 0.4, 0.45):
        governor.observe(Window(500, 1.0, 0.02, 1.0, backlog=backlog, served=480))
    assert governor.limit == 515
    governor.observe(Window(500, 1.0, 0.02, 1.0, backlog=0.6, served=480))
    assert governor.limit == 450


def test_shedding_waits_for_its_effect_while_the_worker_carries_as_much_as_before():
    governor = Governor(2000, ESTIMATE)
    for _ in range(5):
        governor.observe(Window(500, 1.0, 0.02, 1.0, served=500))
    for delay in (0.2, 0.21, 0.22, 0.23, 0.24, 0.25):
        governor.observe(Window(min(500, governor.limit), 1.0, delay, 1.0, served=500))
    assert governor.limit == 450


@pytest.mark.parametrize(("refusing", "limit"), [(False, 515), (True, 494)])
def test_a_growing_backlog_trims_the_limit_only_if_calls_are_refused_anyway(refusing, limit):
    governor = Governor(2000, ESTIMATE)
    for backlog in (0.2, 0.25, 0.3):
        assert governor.admits(governor.limit if refusing else 100) != refusing
        governor.lets_one_move()  # as for a token that is at its own limit
        governor.observe(Window(500, 1.0, 0.02, 1.0, backlog=backlog, served=480))
    assert governor.limit == limit
