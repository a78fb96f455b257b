"""The node's angular velocity, its lead, and its report of what it has found."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped
from ros_rig import STEP, bearings, stamp

from hrdf_ros import track

PARAMETERS = {
    "motion.model": "auto",
    "bearing.learn_noise": True,
    "output.lead": 0.25,
    "bearing.stddev": [0.1],
}
RATE = 0.5


def test_a_steady_turn_is_reported_and_led(start):
    rig = start(PARAMETERS)
    twists = rig.listen(TwistStamped, "twist")
    given = [
        each._replace(angles=(each.angles[0] + RATE * index * STEP / 1e9, each.angles[1]))
        for index, each in enumerate(bearings(200, azimuth=0.0, elevation=0.0, noise=0.01))
    ]
    estimates = rig.track(given)
    rig.network.wait_for(lambda: len(twists) == len(given), "the twists")
    assert [stamp(each) for each in estimates] == [each.stamp + 250_000_000 for each in given]
    assert [each.header for each in twists] == [each.header for each in estimates]
    assert estimates[-1].predicted
    assert estimates[-1].azimuth == pytest.approx(RATE * (199 * STEP / 1e9 + 0.25), abs=0.02)

    times = np.array([each.stamp for each in given], "datetime64[ns]")
    run = track(times, *zip(*(each.angles for each in given), strict=True), parameters=PARAMETERS)
    rates = [[each.twist.angular.x, each.twist.angular.y, each.twist.angular.z] for each in twists]
    assert rates == run.angular_velocity.tolist()
    assert rates[-1] == pytest.approx([0.0, 0.0, RATE], abs=0.05)
    assert [list(each.point) for each in estimates] == run.points.tolist()
    assert [list(each.covariance) for each in estimates] == run.covariance.reshape(-1, 4).tolist()

    whole, sensor = rig.status(), rig.status("sensor bearing")
    assert whole["found.motion"] != "random_walk"
    assert whole["found.motion_level"] in run.found[0]
    assert float(sensor["found.stddev_deg"]) == pytest.approx(math.degrees(0.01), rel=0.25)
    assert float(sensor["found.outlier_probability"]) < 0.05
