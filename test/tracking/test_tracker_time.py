"""Stamps that are late, wild, zero, equal, rewound or far apart."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tracker_rig import (
    EPOCH,
    FIELD,
    STEP,
    angle,
    bearings,
    dropped,
    inertial,
    make,
    run,
    said,
    swaying,
    toward,
    trace,
)

from hrdf_ros.sensors.measurement import SECOND


def shifted(measurement, seconds):
    return measurement._replace(stamp=measurement.stamp + round(seconds * SECOND))


def delayed(stream, most, seed):
    """The stream in its order of arrival, when each message takes up to `most` seconds."""
    delays = np.random.default_rng(seed).uniform(0, most * SECOND, len(stream)).astype(int)
    return [stream[i] for i in np.argsort([m.stamp for m in stream] + delays, kind="stable")]


@pytest.mark.parametrize("config", ["default", "paper"])
@pytest.mark.parametrize("seed", range(3))
def test_late_measurements_end_in_the_same_state_as_in_order(config, seed):
    stream, tracker = bearings(60), make(config)
    estimates = run(tracker, delayed(stream, 0.2, seed))
    assert trace(estimates[-1:]) == trace(run(make(config), stream)[-1:])
    stamps = [each.stamp for each in estimates]
    assert len(stamps) == 60 and stamps == sorted(stamps)
    assert tracker.counts["bearing"].reordered > 10 and not dropped(tracker)


def test_late_inertial_measurements_end_in_the_same_state_as_in_order():
    stream = inertial(swaying(4, 50, rest=2), 50, bias=(0.01, 0, 0), field=FIELD)
    ordered, shuffled = make("orientation"), make("orientation")
    last, other = run(ordered, stream)[-1], run(shuffled, delayed(stream, 0.08, 0))[-1]
    assert np.abs(last.point).tolist() == np.abs(other.point).tolist()
    assert ordered.gyro_bias == shuffled.gyro_bias


def test_the_order_of_sensors_with_equal_stamps_does_not_matter():
    a, b = bearings(20, sensor="a"), bearings(20, sensor="b", seed=1)
    ends = [
        run(make(sensors=["a", "b"]), [m for pair in zip(*order, strict=True) for m in pair])[-1]
        for order in ((a, b), (b, a))
    ]
    assert trace(ends[:1]) == trace(ends[1:])


@pytest.mark.parametrize("place", [60, 100])
def test_a_measurement_past_the_lag_is_dropped_and_counted(place):
    stream, tracker = bearings(100), make()
    old = stream[10]._replace(angles=(2.0, 1.0))
    assert trace(run(tracker, [*stream[:place], old, *stream[place:]])) == trace(
        run(make(), stream)
    )
    assert dropped(tracker) == {"late": 1} and "time.max_lag" in said(tracker)


def test_a_sensor_that_is_always_too_late_never_resets_the_filter():
    good, slow = bearings(100, sensor="a"), bearings(100, sensor="b", start=EPOCH - 2 * SECOND)
    stream = [m for i in range(0, 100, 20) for m in good[i : i + 20] + slow[i : i + 20]]
    tracker = make(sensors=["a", "b"])
    assert len(run(tracker, stream)) == 100
    assert dropped(tracker, "b") == {"late": 100} and not tracker.resets


@pytest.mark.parametrize(
    ("count", "step"), [(10, STEP), (100, STEP), (700, STEP), (8, SECOND), (4, 30 * SECOND)]
)
@pytest.mark.parametrize("start", [0, EPOCH])
def test_a_looped_recording_repeats_its_first_pass(count, step, start):
    stream, tracker = bearings(count, start=start, step=step), make()
    once = trace(run(make(), stream))
    assert len(once) == count and trace(run(tracker, stream * 3)) == once * 3
    assert tracker.resets["rewind"] == 2 and "went back" in said(tracker) and not dropped(tracker)


def test_a_loop_forgets_the_gyro_bias_and_starts_from_the_initial_state():
    stream = inertial(swaying(3, 50, rest=2), 50, bias=(0.01, 0, 0), field=FIELD)
    values = {"initial__point": [0, 0, 0.4, 0.9], "initial__stddev": 0.3}
    once = trace(run(make("orientation", **values), stream))
    assert trace(run(make("orientation", **values), stream * 2)) == once * 2


def test_a_seek_backwards_starts_again_from_there():
    stream = bearings(200)
    estimates = run(make(), stream + stream[50:])
    assert trace(estimates[200:]) == trace(run(make(), stream[50:]))


def test_a_repeated_message_is_not_fused_twice():
    stream, tracker = bearings(30), make()
    assert trace(run(tracker, [*stream[:20], stream[15], *stream[20:]])) == trace(
        run(make(), stream)
    )
    assert dropped(tracker) == {"duplicate": 1}


@pytest.mark.parametrize("seconds", [2, 60, 1e6, 1e9, -60, -1e6, -1.6e9])
@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("place", [3, 20, 40])
def test_wild_stamps_change_nothing(seconds, repeats, place):
    if place == 40 and seconds == 2:
        place = 39  # At the very end, nothing tells this from a short dropout.
    stream, tracker = bearings(40), make()
    wild = [shifted(m, seconds) for m in bearings(repeats, at=(2, 1), start=EPOCH + place * STEP)]
    estimates = run(tracker, stream[:place] + wild + stream[place:])
    assert trace(estimates) == trace(run(make(), stream))
    assert dropped(tracker) == {"wild_stamp": repeats} and not tracker.resets


@pytest.mark.parametrize("seconds", [1e6, -1e6])
def test_a_wild_first_stamp_costs_no_measurement(seconds):
    stream, tracker = bearings(20), make()
    estimates = run(tracker, [shifted(stream[0], seconds), *stream])
    assert trace(estimates[1:]) == trace(run(make(), stream))
    assert dropped(tracker) == {"wild_stamp": 1}


@pytest.mark.parametrize(("place", "count", "seconds"), [(1, 1, 5), (20, 3, 5), (20, 4, 1e6)])
def test_a_jump_that_was_believed_is_taken_back_when_the_stream_resumes(place, count, seconds):
    stream, tracker = bearings(40), make()
    wild = [shifted(m, seconds) for m in bearings(count, at=(2, 1))]
    estimates = run(tracker, stream[:place] + wild + stream[place:])
    assert trace(estimates[place + count :]) == trace(run(make(), stream)[place:])
    assert dropped(tracker) == {"wild_stamp": count}


def test_after_a_long_gap_the_track_starts_from_the_next_measurement():
    before, after = bearings(30), bearings(30, at=(-2, -0.5), start=EPOCH + 3600 * SECOND)
    tracker = make(initial__point=[1, 0, 0])
    assert trace(run(tracker, before + after)[30:]) == trace(run(make(), after))
    assert tracker.resets == {"gap": 1} and not dropped(tracker)


def test_a_short_dropout_keeps_the_track_and_every_measurement():
    stream, tracker = bearings(30) + bearings(30, start=EPOCH + 4 * SECOND), make()
    estimates = run(tracker, stream)
    assert [each.stamp for each in estimates] == [m.stamp for m in stream] and not tracker.resets
    assert estimates[29].radius < estimates[30].radius < estimates[0].radius


def test_a_dropout_that_the_clock_confirms_delays_nothing():
    tracker = make()
    for m in bearings(10) + bearings(10, start=EPOCH + 4 * SECOND):
        assert len(tracker.process(m._replace(arrival=m.stamp + 1000))) == 1


def test_a_lone_measurement_after_a_gap_is_answered_by_a_tick():
    tracker = make()
    run(tracker, [m._replace(arrival=m.stamp) for m in bearings(10)])
    (lone,) = bearings(1, at=(2, 0), start=EPOCH + 100 * SECOND)
    assert not tracker.process(lone._replace(arrival=lone.stamp))
    assert not tracker.tick(lone.stamp + STEP)
    (estimate,) = tracker.tick(lone.stamp + SECOND)
    assert estimate.azimuth == pytest.approx(lone.angles[0], abs=1e-3)


def test_a_sensor_that_slows_down_for_good_is_followed():
    stream = bearings(30) + bearings(12, start=EPOCH + 60 * SECOND, step=60 * SECOND)
    assert [each.stamp for each in run(make(), stream)] == [m.stamp for m in stream]


@pytest.mark.parametrize("speed", [0.01, 1, 100, math.inf])
def test_the_rate_of_replay_does_not_matter(speed):
    stream = bearings(20) + bearings(20, start=EPOCH + 3 * SECOND)
    tracker, estimates = make(), []
    for m in stream:
        now = 5 * SECOND + round((m.stamp - EPOCH) / speed)
        estimates += tracker.tick(now) + tracker.process(m._replace(arrival=now))
    assert trace(estimates) == trace(run(make(), stream))


def test_zero_stamps_are_timed_by_their_arrival():
    stream, tracker = bearings(30), make()
    estimates = run(tracker, [m._replace(stamp=0, arrival=m.stamp) for m in stream])
    assert trace(estimates) == trace(run(make(), stream))
    assert tracker.counts["bearing"].unstamped == 30 and "zero stamp" in said(tracker)


def test_a_stream_may_begin_at_time_zero():
    stream, tracker = bearings(30, start=0), make()
    estimates = run(tracker, [m._replace(arrival=EPOCH + m.stamp) for m in stream])
    assert trace(estimates[1:]) == trace(run(make(), stream)[1:])
    assert tracker.counts["bearing"].unstamped == 0 and not dropped(tracker) and not tracker.resets


@pytest.mark.parametrize("config", ["default", "paper"])
def test_equal_stamps_are_fused_with_no_motion_between(config):
    estimates = run(make(config), bearings(16, step=0, at=(0, 0)))
    assert estimates[-1].radius == pytest.approx(estimates[0].radius / 4, rel=0.05)


def test_stamps_that_stand_still_are_reported_and_fill_no_memory():
    tracker = make()
    assert len(run(tracker, bearings(2500, step=0))) == 2500
    assert "stand still" in said(tracker) and len(tracker._history._entries) <= 2000


def test_a_fixed_rate_predicts_through_a_dropout_with_growing_uncertainty():
    stream = bearings(51) + bearings(51, start=EPOCH + 3 * SECOND)
    estimates = run(make(output__rate=10), stream)
    assert [each.stamp for each in estimates] == [EPOCH + i * SECOND // 10 for i in range(41)]
    assert [each.predicted for each in estimates] == [False] * 11 + [True] * 19 + [False] * 11
    variances = [each.covariance[0] for each in estimates[10:30]]
    assert np.diff(variances) == pytest.approx(0.1**2 * 0.1, rel=0.05)
    assert trace(estimates[-1:]) == trace(run(make(), stream)[-1:])


def test_ticks_give_the_same_fixed_rate_estimates_as_a_recording_and_in_time():
    stream = bearings(50) + bearings(50, start=EPOCH + 3 * SECOND)
    arrivals = {m.stamp + 7 * SECOND: m for m in stream}
    tracker, estimates = make(output__rate=30), []
    for now in range(min(arrivals), max(arrivals) + 1, STEP // 2):
        if now in arrivals:
            estimates += tracker.process(arrivals[now]._replace(arrival=now))
        estimates += tracker.tick(now)
        assert not estimates or now - 7 * SECOND - estimates[-1].stamp < 0.06 * SECOND
    assert trace(estimates) == trace(run(make(output__rate=30), stream))


def test_predictions_stop_with_the_clock_and_at_the_gap_limit():
    tracker = make(output__rate=10, time__max_gap=2)
    run(tracker, [m._replace(arrival=m.stamp) for m in bearings(6)])
    end = tracker.estimate.stamp
    assert not tracker.tick(end) and not tracker.tick(0) and not tracker.tick(2 * EPOCH)
    stamps = [each.stamp for i in range(100) for each in tracker.tick(end + i * SECOND // 10)]
    assert len(stamps) == 20 and stamps[-1] == end + 2 * SECOND


def test_after_a_pause_on_the_wall_clock_estimates_go_on_and_stamps_do_not_go_back():
    tracker, stream = make(output__rate=10), bearings(50) + bearings(50, (1, 0), EPOCH + SECOND)
    estimates = run(tracker, [m._replace(arrival=m.stamp) for m in stream[:50]])
    estimates += tracker.tick(EPOCH + 6 * SECOND)
    resumed = run(tracker, [m._replace(arrival=m.stamp + 5 * SECOND) for m in stream[50:]])
    stamps = [each.stamp for each in estimates + resumed]
    assert stamps == sorted(stamps) and len(resumed) == 10
    assert angle(resumed[-1].point, toward(1, 0)) < 0.05 and "use_sim_time" in said(tracker)


SPOILED = {
    "nan": (lambda m, r: m._replace(angles=(math.nan, 0.0)), "not_finite"),
    "infinity": (lambda m, r: m._replace(angles=(0.0, -math.inf)), "not_finite"),
    "degrees": (lambda m, r: m._replace(angles=(120.0, 30.0)), "out_of_range"),
    "covariance": (lambda m, r: m._replace(covariance=(1.0, 2.0, 2.0, 1.0)), "bad_covariance"),
    "empty": (lambda m, r: m._replace(angles=None), "wrong_type"),
    "zero": (lambda m, r: m._replace(sensor="arrow", vector=(0.0, 0.0, 0.0)), "zero_length"),
    "frame": (lambda m, r: m._replace(frame_id="other"), "wrong_frame"),
    "future": (lambda m, r: shifted(m, 10 ** r.uniform(1.1, 8)), "wild_stamp"),
    "past": (lambda m, r: shifted(m, -(10 ** r.uniform(1.1, 8))), "wild_stamp"),
}


@pytest.mark.parametrize(("seed", "rate"), [(0, 0), (1, 0), (2, 25)])
def test_a_tenth_of_bad_messages_changes_no_estimate_and_each_is_counted(seed, rate):
    random, clean = np.random.default_rng(seed), bearings(1500, seed=seed)
    stream, expected = [], {}
    for m in clean:
        stream.append(m)
        while len(stream) > 3 and random.random() < 0.1:
            spoil, reason = SPOILED[random.choice(list(SPOILED))]
            stream.append(spoil(m, random))
            expected[reason] = expected.get(reason, 0) + 1
    values = {"sensors": ["bearing", "arrow"], "arrow__type": "vector", "output__rate": rate}
    tracker = make(**values)
    assert trace(run(tracker, stream)) == trace(run(make(**values), clean))
    assert {**dropped(tracker), **dropped(tracker, "arrow")} == expected and len(expected) == 7


JUMPS = [0, 1, STEP, STEP, STEP, -STEP, SECOND, -SECOND, 20 * SECOND, -20 * SECOND, EPOCH, -EPOCH]
EVENTS = st.tuples(
    st.sampled_from(["a", "a", "a", "a", "b", "b", "zero", "frame", "tick", "set", "reset"]),
    st.sampled_from(JUMPS),
)


@settings(max_examples=150)
@given(st.lists(EVENTS, max_size=40), st.sampled_from([0, 2]), st.booleans())
def test_whatever_the_stamps_did_all_is_counted_and_the_tracker_recovers(events, rate, clocked):
    tracker = make(sensors=["a", "b"], output__rate=rate)
    stamp = now = EPOCH
    for index, (kind, jump) in enumerate(events):
        stamp, now = stamp + jump, now + STEP
        (m,) = bearings(1, start=stamp, sensor="b" if kind == "b" else "a", seed=index)
        if kind == "tick":
            tracker.tick(now := now + SECOND)
        elif kind == "set":
            tracker.set_state([0, 0, 1], 0.1)
        elif kind == "reset":
            tracker.reset()
        else:
            m = m._replace(stamp=0) if kind == "zero" else m
            m = m._replace(frame_id="/head") if kind == "frame" else m
            tracker.process(m._replace(arrival=now if clocked else None))
    final = bearings(60, (-1, 0), EPOCH + 5000 * SECOND, SECOND // 4, "a")
    estimates = run(tracker, final)
    assert estimates[-1].stamp >= final[-2].stamp
    assert angle(estimates[-1].point, toward(-1, 0)) < 0.2
    assert all(count > 0 for name in "ab" for count in dropped(tracker, name).values())
