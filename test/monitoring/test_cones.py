"""Cones give no direction of their own, so the monitor judges them by their innovations."""

import math

import numpy as np
import pytest

from hrdf_ros import track
from hrdf_ros.sphere.geometry import distance, from_angles

TIMES = np.arange(150) / 10
PATH = from_angles(0.7 + 0.08 * TIMES, 0.5 + 0 * TIMES)
ALONG = {"a": [0, 0, 0], "b": [0, 0, math.pi / 2], "c": [0, -math.pi / 2, 0]}
NOISES = pytest.mark.parametrize("own", [{}, {"stddev": 0.03}], ids=["learned", "stated"])


def angles(seed):
    return np.random.default_rng(seed).normal(np.arccos(PATH), 0.03)


def tracked(values, own):
    cones = {name: {"type": "cone", "mounting_rpy": rpy, **own} for name, rpy in ALONG.items()}
    return track(TIMES, values=values, parameters={"sensors": list(ALONG), **cones})


@NOISES
@pytest.mark.parametrize("seed", range(4))
def test_sound_cones_raise_no_alarm(seed, own):
    run = tracked(angles(seed), own)
    assert not any("do not fit" in note for note in run.notes) and run.radius[-1] < 0.15


@NOISES
@pytest.mark.parametrize("fault", ["offset", "no baseline"])
def test_cones_that_disagree_get_a_note_and_a_radius_that_holds(fault, own):
    values = angles(0) + np.array([0, 0.4, 0]) if fault == "offset" else 6e-4 * np.cos(angles(0))
    with pytest.warns(UserWarning, match="do not fit.*disagree"):
        run = tracked(values, own)
    errors = distance(run.points, PATH[np.searchsorted(TIMES, run.t - 1e-6)])
    assert np.mean((errors <= run.radius)[len(run) // 3 :]) > 0.95
