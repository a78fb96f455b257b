"""Bad stamps and bad clocks."""

import math

import pytest
from hrdf_interfaces.msg import SphericalMeasurement
from ros_rig import START, STEP, angle, bearings, stamp, summary
from rosgraph_msgs.msg import Clock

from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.geometry import from_angles


def test_a_looped_bag_resets_the_filter_and_the_second_pass_repeats_the_first(rig):
    before = rig.status().count("resets.rewind")
    first, second = (summary(rig.track(bearings(100))) for _ in range(2))
    assert second == first
    assert rig.status().count("resets.rewind") == before + 1
    assert "went back" in rig.log


def test_after_a_clock_sync_the_track_starts_from_the_next_measurement(rig):
    rig.track(bearings(20))
    later = bearings(20, azimuth=-2.0, start=START + 3600 * SECOND)
    assert summary(rig.track(later)) == rig.offline(later)
    assert "jumped" in rig.log


def test_one_wild_stamp_does_not_lose_the_track(rig):
    before = rig.status("sensor bearing").count("dropped.wild_stamp")
    clean = bearings(40)
    wild = clean[0]._replace(stamp=START + 10**6 * SECOND, angles=(-2.0, 0.0))
    assert summary(rig.track([*clean[:20], wild, *clean[20:]], 40)) == rig.offline(clean)
    assert rig.status("sensor bearing").count("dropped.wild_stamp") == before + 1


def test_zero_stamps_are_timed_by_their_arrival(rig):
    earliest = rig.network.node.get_clock().now().nanoseconds
    for each in bearings(5):
        rig.track([each._replace(stamp=0)])
    stamps = [stamp(each) for each in rig.estimates]
    assert earliest < stamps[0] < stamps[1] < stamps[-1] < earliest + 60 * SECOND
    assert rig.status("sensor bearing").count("unstamped") == 5
    assert "zero stamp" in rig.log


def test_zero_stamps_that_wait_together_keep_their_own_times(rig):
    estimates = rig.track([each._replace(stamp=0) for each in bearings(200)])
    assert len({stamp(each) for each in estimates}) > 150


def test_a_first_stamp_past_the_end_of_time_is_only_a_wild_one(rig):
    wild = SphericalMeasurement()
    wild.header.stamp.sec, wild.header.stamp.nanosec = 2**31 - 1, 2**32 - 1
    rig.send(wild)
    clean = bearings(5)
    assert summary(rig.track(clean)) == rig.offline(clean)
    assert "Traceback" not in rig.log


def test_equal_stamps_are_all_fused(rig):
    estimates = rig.track([each._replace(stamp=START) for each in bearings(16)])
    assert estimates[-1].radius == pytest.approx(estimates[0].radius / 4, rel=0.1)


def test_a_delayed_measurement_is_put_in_its_place_and_an_old_one_is_dropped(rig):
    before = rig.status("sensor bearing")
    ordered = bearings(60)
    too_old = ordered[0]._replace(stamp=START + STEP // 2)
    delivered = [*ordered[:45], *ordered[46:50], ordered[45], too_old, *ordered[50:]]
    estimates = summary(rig.track(delivered, 60))
    assert estimates[-1] == rig.offline(ordered)[-1]
    assert [each[0] for each in estimates] == sorted(each[0] for each in estimates)
    after = rig.status("sensor bearing")
    for key in ("reordered", "dropped.late"):
        assert after.count(key) == before.count(key) + 1


def test_a_clock_that_never_comes_blocks_nothing(start):
    rig = start({"use_sim_time": True})
    assert rig.get("use_sim_time").bool_value
    measurements = bearings(10)
    assert summary(rig.track(measurements)) == rig.offline(measurements)
    rig.reset()
    first, second = (rig.track([each._replace(stamp=0)])[0] for each in measurements[:2])
    assert 0 < stamp(first) < stamp(second)
    rig.status(when=lambda status: "/clock" in status.message)
    assert "nothing publishes /clock" in rig.process.output


def test_a_fixed_rate_predicts_through_a_dropout_and_stops_with_the_clock(start):
    rig = start({"use_sim_time": True, "output.rate": 10.0})
    clock = rig.network.publisher(Clock, "/clock")

    def set_clock(now):
        tick = Clock()
        tick.clock.sec, tick.clock.nanosec = divmod(now, SECOND)

        def has_arrived():
            clock.publish(tick)  # again and again, as /clock is heard by best effort
            return stamp(rig.report()) == now

        rig.network.wait_for(has_arrived, "the clock to be set")

    measurements = bearings(51)
    set_clock(measurements[-1].stamp)
    rig.publish(measurements)
    rig.sensor("fused", 51)
    set_clock(START + 3 * SECOND + 2 * STEP)
    rig.wait_for_estimates(31)
    rig.network.spin(0.3)  # The clock is paused.
    assert [stamp(each) for each in rig.estimates] == [START + 5 * STEP * i for i in range(31)]
    dropout = rig.estimates[11:]
    assert all(each.predicted for each in dropout)
    assert all(a.radius < b.radius for a, b in zip(rig.estimates[10:], dropout, strict=False))
    assert angle(dropout[-1].point, from_angles(0.3, 0.2)) < 0.1
    growth = dropout[-1].covariance[0] - rig.estimates[10].covariance[0]
    assert math.sqrt(growth / 2.0) == pytest.approx(0.1, rel=0.1)
