"""The shipped configs on real recordings, beside VQF. `./run bench imu` has all of them."""

import csv

import numpy as np
import pytest

from benchmarks import imu


@pytest.mark.parametrize("device", imu.DEVICES)
def test_each_device_is_well_ahead_of_vqf_and_covered(shared_data, device):
    with open(shared_data / "imu_trials" / "vqf.csv") as file:
        vqf = {name: error for name, error in csv.reader(file) if name.startswith(f"{device}_")}
    found = []
    for name, peer in vqf.items():
        trial = imu.read_device_trial(shared_data / "imu_trials" / f"{name}.npz")
        ups, radii = imu.track("imu_tilt", trial)
        errors, radii = imu.tilt_errors(ups, trial), radii[trial.scored]
        error = imu.rmse(errors)
        found.append((error / float(peer), np.mean(errors <= radii), np.median(radii) / error))
    ratios, coverages, widths = np.transpose(found)
    assert np.exp(np.log(ratios).mean()) <= 0.9 and ratios.max() <= 1.5
    assert np.median(coverages) >= 0.9 and np.median(widths) <= 3.0


def test_the_orientation_in_fast_turns(shared_data):
    (path,) = (shared_data / "broad").glob("07_*.npz")
    trial = imu.read_trial(path).excerpt(rest=5.0, motion=20.0)
    quaternions, _ = imu.track("orientation", trial)
    assert imu.rmse(imu.orientation_errors(quaternions, trial)) < 1.75  # VQF's on the whole


def test_the_smoothed_tilt_of_a_running_phone(shared_data):
    trial = imu.read_phone(shared_data / "phone_imu" / "running.npz")
    ups, radii = imu.track("imu_tilt", trial, smooth=True)
    errors = imu.tilt_errors(ups, trial)
    assert imu.rmse(errors) < 4.51  # offline VQF's
    assert np.mean(errors <= radii[trial.scored]) > 0.9
