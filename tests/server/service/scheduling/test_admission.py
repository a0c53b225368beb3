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
