"""Each fault is named once its cause is clear, and a radius that covers the error."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.faults import recordings, simulations, trial
from benchmarks.faulty import FAULTS

BY_NAME = {case.name: case for case in FAULTS}
# Over this short a way, a turned sensor looks like one that sits elsewhere or is late.
OPEN = "one of two 10° off", "one of two 10° off, under auto", "one of two 0.5 s late"
LASTING = [case for case in FAULTS if case.end == np.inf]


@pytest.mark.parametrize("case", LASTING, ids=lambda case: case.name)
def test_a_fault_is_named_once_and_covered(case):
    start = min(case.start, 5.0)
    case = replace(case, start=start, seconds=start + 15.0)
    outcome = case.run()
    when = outcome.warnings[0][0]
    assert outcome.causes == [case.cause] or (case.name in OPEN and not outcome.causes)
    assert len(outcome.warnings) <= 2
    assert when >= case.start
    assert outcome.healths[-1] in ("inconsistent", "lost")
    assert outcome.coverage(when) >= 0.9


@pytest.mark.parametrize(
    "name", ["gyro 10% too large from 10 to 20 s", "one of two 10° off from 10 to 20 s"]
)
def test_the_radius_is_the_filters_own_before_a_fault_and_after_it(name):
    case = BY_NAME[name]
    watched, plain = case.run(), case.run(is_watched=False)
    assert np.array_equal(watched.errors, plain.errors)
    is_sound = (watched.times < case.start) | (watched.times > case.seconds - 5.0)
    assert np.array_equal(watched.radii[is_sound], plain.radii[is_sound])
    assert 1 <= len(watched.warnings) <= 2
    assert watched.healths[-1] == "tracking"
    warned = watched.warnings[0][0]
    assert watched.coverage(warned) > 0.93 > plain.coverage()


@pytest.mark.parametrize(
    "sound", list(simulations(30.0)), ids=lambda each: f"{each.name}, {each.config}"
)
def test_a_sound_simulation_raises_no_alarm(sound):
    count, doubted, texts = sound.alarms()
    assert count >= 300
    assert (doubted, texts) == (0, [])


@pytest.mark.parametrize(
    "name", ["broad_32*", "broad_18*", "iphone4s*runninghand", "*5_dist_back*"]
)
def test_swinging_shaking_and_running_raise_no_alarm(shared_data, name):
    notices = trial(next(shared_data.glob(f"imu_trials/{name}.npz"))).notices
    assert not [key for key in notices if ".misfit." in key]


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        ({"gyro": (1, -1, 1)}, {"imu.gyro_axes": "x,-y,z"}),
        ({"order": (1, 0, 2)}, {"imu.axes": "y,x,z", "imu.gyro_axes": "x,y,z"}),
    ],
)
def test_wrong_axes_show_on_a_walking_phone(shared_data, fault, remedy):
    found = trial(shared_data / "imu_trials/iphone4s_nodist_texting.npz", **fault).tracker.fault
    assert (found.cause, dict(found.remedy)) == ("gyro_axes", remedy)


def test_the_recorded_bearings_raise_no_alarm(shared_data):
    chosen = [e for e in recordings(shared_data) if e.name.startswith(("markers", "talkers"))]
    assert len(chosen) > 20
    assert [each.alarms()[1:] for each in chosen] == [(0, [])] * len(chosen)
