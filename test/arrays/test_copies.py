"""A `Tracker` that is pickled or copied half way goes on to the same results."""

import copy
import pickle

import numpy as np
import pytest
import tracker_rig as rig

from hrdf_ros import Tracker

pytestmark = pytest.mark.filterwarnings("ignore")

RANDOM = np.random.default_rng(0)
COUNT = 300
# Some rows come late, so that a copy has to go back in the history that it was given.
T = 0.02 * np.arange(1, COUNT + 1) - 0.05 * (np.arange(COUNT) % 10 == 0)
ANGLES = {"azimuth": RANDOM.normal(0.3 * T, 0.02), "elevation": RANDOM.normal(0.2, 0.02, COUNT)}
STREAM = rig.inertial(rig.swaying(COUNT / 50, 50), 50, field=rig.FIELD)
IMU = {
    "gyro": np.array([each.angular_velocity for each in STREAM[::2]]),
    "acceleration": np.array([each.vector for each in STREAM[::2]]),
}
NOISE = "package://hrdf_ros/config/noise/paper_30.yaml"
CASES = {
    "auto": (None, {}, ANGLES),
    "fixed rate": ("default", {"output.rate": 30.0}, ANGLES),
    "noise set": ("default", {"motion.noise_file": NOISE}, ANGLES),
    "paper": ("paper", {}, ANGLES),
    "reweight": ("paper", {"update": "reweight"}, ANGLES),
    "targets": ("targets", {}, ANGLES),
    "tilt": (None, {}, IMU),
    "orientation": (None, {}, {**IMU, "field": np.array([each.vector for each in STREAM[1::2]])}),
}
COPIES = {"pickle": lambda tracker: pickle.loads(pickle.dumps(tracker)), "copy": copy.copy}


def fed(tracker, values, rows):
    estimates = []
    for row in rows:
        tracker.update(T[row], **{name: column[row] for name, column in values.items()})
        estimates += [*tracker.new_estimates, *tracker.tracks]
    return [(e.stamp, e.point.tolist(), e.radius, getattr(e, "id", None)) for e in estimates]


@pytest.mark.parametrize("how", COPIES)
@pytest.mark.parametrize("case", CASES)
def test_a_copy_goes_on_to_the_same_results(case, how):
    config, parameters, values = CASES[case]
    tracker = Tracker(config, parameters)
    fed(tracker, values, range(COUNT // 2))
    twin = COPIES[how](tracker)
    expected = fed(tracker, values, range(COUNT // 2, COUNT))
    assert expected and fed(twin, values, range(COUNT // 2, COUNT)) == expected
    assert (twin.counts, twin.notes, twin.health) == (tracker.counts, tracker.notes, tracker.health)
