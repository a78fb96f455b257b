"""`Tracker.predict` gives the estimate for a time that the caller names."""

import numpy as np
import pytest
import tracker_rig as rig

from hrdf_ros import InputError, Tracker, track

T = 0.02 * np.arange(1, 201)
AZIMUTH, ELEVATION = np.random.default_rng(0).normal([0.5 * T, 0.0 * T], 0.01)


def fed(count, **parameters):
    tracker = Tracker("auto", parameters)
    tracker.update(T[:count], AZIMUTH[:count], ELEVATION[:count])
    return tracker


def test_it_follows_the_rate_and_grows_less_sure():
    tracker = fed(200)
    ahead = tracker.predict(T[-1] + 0.3)
    assert ahead.predicted and ahead.t == pytest.approx(T[-1] + 0.3)
    assert rig.angle(ahead.point, rig.toward(0.5 * ahead.t, 0.0)) < min(ahead.radius, 0.02)
    assert ahead.radius > tracker.estimate.radius


def test_it_is_what_a_fixed_lead_gives():
    led = fed(200, **{"output.lead": 0.25}).estimate
    ahead = fed(200).predict(led.t)
    assert (ahead.point.tolist(), ahead.radius) == (led.point.tolist(), led.radius)


def test_a_time_just_past_gets_the_estimate_of_that_time():
    then, now = fed(197).estimate, fed(200).predict(T[196])
    assert not now.predicted and now.point.tolist() == then.point.tolist()


def test_asking_changes_nothing():
    tracker = fed(100)
    for row in zip(T[100:], AZIMUTH[100:], ELEVATION[100:], strict=True):
        tracker.predict(row[0] + 0.1)
        tracker.update(*row)
    assert tracker.estimate.point.tolist() == track(T, AZIMUTH, ELEVATION).points[-1].tolist()


@pytest.mark.parametrize(
    ("t", "cause"),
    [(1e6, "after .* time.max_gap"), (0.5, "before .* time.max_lag"), (np.nan, "t: nan")],
)
def test_a_time_out_of_reach_is_refused(t, cause):
    with pytest.raises(InputError, match=cause):
        fed(200).predict(t)


@pytest.mark.parametrize("config", [None, "auto"])
def test_there_is_no_prediction_before_a_measurement(config):
    with pytest.raises(InputError, match="no estimate"):
        Tracker(config).predict(1.0)
