"""Admission on simulated load: what could be served is, and what could not is refused."""

from statistics import median

import pytest

from service.scheduling.simulation import simulate

ESTIMATE = 750  # about what start-up finds for the simulated costs
LIMIT = 0.15  # seconds, at p99
WATCHED, THIN = 0.24, 0.96  # seconds in a message, with and without partial results
CAPACITY = {WATCHED: 1000, THIN: 1400}


@pytest.mark.parametrize("message", CAPACITY)
def test_nine_tenths_of_the_capacity_are_served_with_no_refusal(message):
    outcome = simulate(CAPACITY[message] * 9 // 10, ESTIMATE, message, seconds=20)
    assert outcome.refusals == 0 and outcome.p99() < LIMIT


@pytest.mark.parametrize("message", [THIN, 1.2])
def test_a_low_estimate_is_outgrown_as_fast_as_the_devices_come(message):
    assert simulate(1200, 550, message, seconds=8).refusals == 0


@pytest.mark.parametrize("message", CAPACITY)
def test_past_the_capacity_some_are_refused_and_the_rest_are_served_on_time(message):
    devices, seconds = CAPACITY[message] * 13 // 10, 15
    assert simulate(devices, None, message, seconds).p99() > 2 * LIMIT
    outcomes = [simulate(devices, ESTIMATE, message, seconds, seed=seed) for seed in range(5)]
    assert all(outcome.refusals and outcome.p99() < 2 * LIMIT for outcome in outcomes)
    assert median(outcome.p99(since=8) for outcome in outcomes) < LIMIT
    served = sum(outcome.audio_seconds for outcome in outcomes) / len(outcomes)
    assert served > 0.65 * CAPACITY[message] * (seconds - 4)  # less ramp and tail


def test_a_stream_of_refused_calls_does_not_starve_the_batches():
    served, swamped = (simulate(devices, 900, 1.2, seconds=12) for devices in (1300, 2600))
    assert swamped.audio_seconds > 0.5 * served.audio_seconds and swamped.p99() < 2 * LIMIT


@pytest.mark.parametrize("message", CAPACITY)
def test_a_burst_is_let_in_only_as_its_load_shows(message):
    outcome = simulate(2000, ESTIMATE, message, seconds=8, ramp=0)
    assert outcome.refusals and outcome.p99() < LIMIT


@pytest.mark.parametrize("trouble", [{"slowness": 2}, {"quota": 0.5}])
def test_a_worker_with_half_the_speed_that_it_expected_recovers(trouble):
    outcome = simulate(700, ESTIMATE, WATCHED, seconds=20, **trouble)
    assert outcome.p99(since=10) < LIMIT and outcome.audio_seconds > 300 * 16


@pytest.mark.parametrize("seed", range(3))
def test_patient_sessions_ride_out_a_slow_spell(seed):
    outcome = simulate(1200, ESTIMATE, 1.2, seconds=13, spell=(8, 9.5, 1.4), seed=seed)
    assert outcome.refusals == 0 and outcome.p99() < LIMIT


@pytest.mark.parametrize("seed", range(3))
def test_a_short_stall_does_not_keep_the_limit_low(seed):
    steady, stalled = (
        simulate(1200, ESTIMATE, 1.2, seconds=20, spell=spell, seed=seed)
        for spell in (None, (7, 8.5, 3))
    )
    assert stalled.refusals and stalled.audio_seconds > 0.85 * steady.audio_seconds


def share_dropped(outcome, since=0.0):
    results = sum(when >= since for when, _ in outcome.latencies)
    return sum(when >= since for when in outcome.dropped) / results


@pytest.mark.parametrize("seed", range(3))
def test_no_second_pass_is_dropped_while_they_all_fit(seed):
    outcome = simulate(55, ESTIMATE, THIN, seconds=40, seed=seed, second_pass="optional")
    assert not (outcome.dropped or outcome.refusals or outcome.advised)


@pytest.mark.parametrize(("devices", "most_dropped"), [(120, 0.65), (400, 0.95), (800, 1)])
def test_the_second_pass_gives_way_before_d_and_admission(devices, most_dropped):
    outcome = simulate(devices, ESTIMATE, THIN, seconds=16, second_pass="optional")
    assert not (outcome.refusals or outcome.advised)
    assert 0.2 < share_dropped(outcome, since=8) <= most_dropped
    assert outcome.p99(since=8) < 2 * LIMIT


def test_the_second_pass_costs_a_full_worker_no_calls():
    devices = CAPACITY[THIN] * 9 // 10
    outcome = simulate(devices, ESTIMATE, THIN, seconds=14, second_pass="optional")
    assert outcome.refusals == 0 and outcome.p99(since=8) < LIMIT


def test_the_second_pass_comes_back_after_a_slow_spell():
    outcome = simulate(50, ESTIMATE, THIN, seconds=35, spell=(8, 14, 3), second_pass="optional")
    assert outcome.dropped and max(outcome.dropped) < 24


def test_a_worker_that_is_denied_the_cpu_drops_second_passes_to_stay_prompt():
    outcome = simulate(60, ESTIMATE, THIN, seconds=30, quota=0.4, second_pass="optional")
    assert outcome.dropped and not outcome.refusals and outcome.p99() < 1.5


def test_second_passes_that_cannot_be_dropped_lower_the_limit():
    outcome = simulate(200, ESTIMATE, THIN, seconds=40, second_pass="needed")
    assert outcome.refusals and not outcome.dropped
    assert outcome.p99(since=20) < 1.5 and outcome.audio_seconds > 40 * 35
