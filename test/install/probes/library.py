"""Use an installed library and its command line, as far as they work with no ROS."""

import subprocess
from pathlib import Path

import numpy as np

from hrdf_ros import DiracMixture, reapproximate, reconstruct

cloud = np.random.default_rng(0).normal([0.0, 0.0, 3.0], 1.0, (500, 3))
source = DiracMixture(cloud / np.linalg.norm(cloud, axis=1, keepdims=True))
target = reapproximate(source, 10)
assert target.points.shape == (10, 3)
assert reconstruct(target, source).concentration > 1.0

config = "package://hrdf_ros/config/paper.yaml"
for arguments in (
    ["simulate", "paper", "-o", "simulated"],
    ["filter", "simulated", "--config", config, "-o", "estimates.csv"],
    ["plot", "estimates.csv", "-o", "run.png"],
):
    subprocess.run(["hrdf", *arguments], check=True)
assert Path("estimates.csv").read_text().startswith("t,x,y,z,azimuth,elevation")
assert Path("run.png").read_bytes().startswith(b"\x89PNG")
