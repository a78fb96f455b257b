"""Each fault is named once its cause is clear, and a radius that covers the error."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import imu
from benchmarks.faults import recordings, simulations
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
@pytest.mark.xfail(reason="the thresholds are not tuned yet")
def test_the_radius_is_the_filters_own_before_a_fault_and_after_it(name):
    case = BY_NAME[name]
    watched, plain = case.run(), case.run(is_watched=False)
    assert np.array_equal(watched.errors, plain.errors)
    is_sound = (watched.times < case.start) | (watched.times > case.seconds - 5.0)
    assert np.array_equal(watched.radii[is_sound], plain.radii[is_sound])
    assert 1 <= len(watched.warnings) <= 2
    assert watched.healths[-1] == "tracking"
    assert watched.coverage() > 0.93 > 0.85 > plain.coverage()


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("gyro in degrees", {"imu.degrees": True}),
        ("gyro reversed", {"imu.gyro_axes": "-x,-y,-z"}),
        ("gyro twice too large", {"imu.gyro_scale": 0.5}),
        ("hard iron", {"magnetometer.hard_iron": [25e-6, -15e-6, 10e-6]}),
        ("a turn of 90°/s", {"motion.model": "auto"}),
        ("10% outliers, none allowed", {"bearing.outlier_probability": 0.1}),
        ("one of two clockwise", {"b.clockwise": True}),
    ],
)
def test_the_mend_ends_the_warning(name, parameters):
    case = BY_NAME[name]
    outcome = replace(case, parameters={**case.parameters, **parameters}, seconds=15.0).run()
    assert not outcome.warnings
    assert "inconsistent" not in outcome.healths


@pytest.mark.parametrize(
    "sound", list(simulations(30.0)), ids=lambda each: f"{each.name}, {each.config}"
)
def test_a_sound_simulation_raises_no_alarm(sound):
    count, doubted, texts = sound.alarms()
    assert count >= 300
    assert (doubted, texts) == (0, [])


def test_a_sound_imu_keeps_its_radius_through_vibration_and_pushes(shared_data):
    for name, config, most in (("27", "imu_tilt", 5.0), ("16", "orientation", 10.0)):
        trial = imu.read_trial(next((shared_data / "broad").glob(f"{name}*.npz")))
        assert imu.track(config, trial)[1][trial.scored].max() < most


@pytest.mark.xfail(reason="the thresholds are not tuned yet")
def test_the_recordings_raise_no_alarm(shared_data):
    """Of the long ones, only the phone that runs, which is the hardest."""
    chosen = [
        each
        for each in recordings(shared_data)
        if each.name.startswith(("markers", "talkers"))
        or (each.name, each.config) == ("running", "orientation")
    ]
    assert len(chosen) > 20
    assert [each.alarms()[1:] for each in chosen] == [(0, [])] * len(chosen)
