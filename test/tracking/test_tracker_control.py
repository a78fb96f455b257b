"""Starting, resetting, setting the state, changing settings, and recovering."""

import math

import pytest
from tracker_rig import EPOCH, STEP, angle, bearings, dropped, make, run, said, toward, trace

from hrdf_ros import Hrdf, InputError, Likelihood, RandomWalk, read_noise_set
from hrdf_ros.filtering.belief import Belief
from hrdf_ros.sensors.measurement import SECOND


def test_the_tracker_gives_what_the_filter_gives_when_stepped_by_hand():
    hrdf, stream = Hrdf(), bearings(20)
    for measurement, estimate in zip(stream, run(make("default"), stream), strict=True):
        hrdf.predict(RandomWalk(0.1), dt=STEP / SECOND)
        evidence = hrdf.update(Likelihood.angles(*measurement.angles, (0.1, 0.1)))
        assert estimate.point == tuple(hrdf.estimate.point) and estimate.log_evidence == evidence
        assert estimate.stamp == measurement.stamp and not estimate.predicted


def test_an_estimate_does_not_change_when_the_tracker_goes_on():
    tracker, stream = make(), bearings(10)
    (first,) = tracker.process(stream[0])
    before = trace([first]), first.samples.points.tolist()
    run(tracker, stream[1:])
    assert (trace([first]), first.samples.points.tolist()) == before


def test_an_initial_state_is_weighed_against_the_first_measurement():
    tracker = make(initial__point=[2, 0, 0], initial__stddev=0.05, bearing__stddev=0.05)
    (estimate,) = run(tracker, bearings(1, at=(0.1, 0.0), noise=0.0))
    assert estimate.azimuth == pytest.approx(0.05, abs=1e-3)


def test_a_reset_tracker_is_as_new_but_keeps_its_counts():
    tracker, stream = make(), bearings(20)
    first = trace(run(tracker, stream))
    tracker.reset()
    assert tracker.estimate is None and tracker.health == "waiting"
    assert trace(run(tracker, stream)) == first
    assert tracker.counts["bearing"].fused == 40 and tracker.resets == {"request": 1}


@pytest.mark.parametrize("silence", [0, 5, 3600])
def test_a_state_that_is_set_holds_however_long_the_next_measurement_takes(silence):
    tracker = make(bearing__stddev=0.05)
    run(tracker, bearings(10, at=(2, 1)))
    tracker.set_state([3, 0, 0], 0.05)
    assert tracker.estimate.point == pytest.approx((1, 0, 0))
    estimates = run(tracker, bearings(3, (0.1, 0), EPOCH + 10 * STEP + silence * SECOND, noise=0))
    assert estimates[0].azimuth == pytest.approx(0.05, abs=1e-3)


def test_a_late_measurement_does_not_undo_a_state_that_is_set():
    tracker, stream = make(), bearings(10)
    run(tracker, stream[:5] + stream[6:])
    tracker.set_state([0, 0, 1], 0.0)
    assert not tracker.process(stream[5]) and dropped(tracker) == {"late": 1}


def test_the_spread_of_an_orientation_that_is_set_is_an_angle_of_rotation():
    tracker = make("orientation")
    tracker.set_state([0, 0, 1, 1], 0.02)
    assert tracker.estimate.covariance[::4] == pytest.approx([0.02**2] * 3, rel=0.01)


@pytest.mark.parametrize(
    ("point", "stddev", "text"),
    [
        ([1, 0, 0, 0], 0.1, "takes 3 values"),
        ([0, 0, 0], 0.1, "zero"),
        ([1, math.nan, 0], 0.1, "not finite"),
        ([1, 0, 0], -1.0, "stddev"),
        ([1, 0, 0], math.nan, "stddev"),
    ],
)
def test_a_bad_state_is_refused_and_changes_nothing(point, stddev, text):
    tracker, stream = make(), bearings(10)
    run(tracker, stream[:5])
    with pytest.raises(InputError, match=text):
        tracker.set_state(point, stddev)
    assert trace(run(tracker, stream[5:])) == trace(run(make(), stream)[5:])


def test_a_change_of_noise_applies_from_then_on_even_under_a_replay():
    stream = bearings(20)

    def after_change(before, after):
        tracker = make()
        run(tracker, before)
        tracker.reconfigure(tracker.settings.changed({"bearing.stddev": 0.01}))
        return run(tracker, after)[-1]

    assert after_change(stream[:10], stream[10:]).radius < 0.3 * run(make(), stream)[-1].radius
    # Were the ten before it fused again under the new noise, this would be far more certain.
    assert after_change(stream[1:11], stream[:1]).radius > 0.05


def test_a_noise_set_that_does_not_fit_is_refused_and_the_old_settings_stay():
    file = "package://hrdf_ros/config/noise/paper_30.yaml"
    tracker = make("orientation")
    before = tracker.settings
    with pytest.raises(InputError, match=r"motion\.noise_file.*dimension 3"):
        tracker.reconfigure(before.changed({"motion.noise_file": file}), read_noise_set(file))
    assert tracker.settings is before


def test_outliers_are_counted_and_do_not_move_the_estimate():
    stream = bearings(60)
    stream[20::10] = [m._replace(angles=(-2.0, -1.0)) for m in stream[20::10]]
    tracker = make(bearing__outlier_probability=0.1, bearing__stddev=0.05)
    assert max(angle(e.point, toward(0.5, 0.2)) for e in run(tracker, stream)[10:]) < 0.08
    assert tracker.counts["bearing"].surprising == 4 and not tracker.resets


def test_a_target_that_jumps_is_found_again_within_ten_measurements():
    tracker = make(bearing__outlier_probability=0.1, bearing__stddev=0.05)
    stream = bearings(30, at=(0, 0)) + bearings(10, (math.pi / 2, 0), EPOCH + 30 * STEP)
    assert angle(run(tracker, stream)[-1].point, (0, 1, 0)) < 0.1


@pytest.mark.parametrize(("restart_after", "found"), [(20, True), (0, False)])
def test_a_filter_that_rejects_everything_starts_again(restart_after, found):
    tracker = make(update="reweight", bearing__outlier_probability=0.1, restart_after=restart_after)
    run(tracker, bearings(20, at=(0, 0)))
    away = bearings(25, (2.5, 0), EPOCH + 20 * STEP)
    run(tracker, away[:10])
    assert tracker.health == "lost"
    assert (angle(run(tracker, away[10:])[-1].point, toward(2.5, 0)) < 0.2) == found
    assert tracker.resets == ({"lockout": 1} if found else {})


def test_a_step_that_fails_is_dropped_and_poisons_nothing(monkeypatch):
    def fail(*arguments):
        raise FloatingPointError("overflow")

    tracker, stream = make(), bearings(10)
    estimates = run(tracker, stream[:5])
    with monkeypatch.context() as patch:
        patch.setattr(Belief, "step", fail)
        assert not tracker.process(stream[5])
    estimates += run(tracker, stream[6:])
    assert trace(estimates) == trace(run(make(), stream[:5] + stream[6:]))
    assert dropped(tracker) == {"filter_error": 1} and "overflow" in said(tracker)


def test_notices_that_nobody_takes_are_bounded():
    tracker = make()
    for _ in range(1000):
        tracker.drop("bearing", "overload", 2)
    assert dropped(tracker) == {"overload": 2000} and len(tracker.take_notices()) == 100
    assert not tracker.notices
