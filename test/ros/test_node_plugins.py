"""The manual's plug-in, installed and run through the node."""

import os

import pytest
from plugin_rig import install_the_manuals, sunlight
from ros_rig import angle
from std_msgs.msg import Float64MultiArray


def test_the_node_runs_the_manuals_plugin_and_outlives_its_faults(start, tmp_path, monkeypatch):
    params = install_the_manuals(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    rig = start({"motion.options.rate": 0.0}, params)
    assert rig.get("motion.options.rate").double_value == 0.0
    sun, light = sunlight(range(10), rate=0.0)
    for values in ([0.5, 0.5], *light.tolist()):
        rig.send(Float64MultiArray(data=values), "/light")
    rig.wait_for_estimates(10)
    assert angle(rig.estimates[-1].point, sun[0]) == pytest.approx(0.0, abs=0.03)
    rig.wait_for_log("the plug-in photodiodes raised ValueError")
    refusal = rig.set({"bearing.options.normals": [1.0]})
    assert not refusal.successful and "photodiodes" in refusal.reason
