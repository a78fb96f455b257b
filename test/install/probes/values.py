"""Print, as JSON, results of the compiled kernels that another processor has to reproduce."""

import json
import math
import platform
import random

import numpy as np

import hrdf_ros
from hrdf_ros import DiracMixture, Hrdf, Likelihood, RandomWalk, reapproximate, reconstruct

uniform = random.Random(0).uniform


def cloud(count, dimension, spread):
    """Made in plain Python, so that the input has the same bits everywhere."""
    rows = [[1.0] + [uniform(-spread, spread) for _ in range(dimension - 1)] for _ in range(count)]
    return np.array([[x / math.sqrt(math.fsum(y * y for y in row)) for x in row] for row in rows])


def reduced(dimension, size):
    source = DiracMixture(cloud(3000, dimension, 0.5))
    return reapproximate(source, size, symmetric=dimension == 4).points


def density(dimension):
    source = DiracMixture(cloud(1000, dimension, 0.5))
    target = reapproximate(source, 10)
    return [*target.points.ravel(), math.log(reconstruct(target, source).concentration)]


def track(dimension, likelihood):
    hrdf, walk, values = Hrdf(dimension=dimension, symmetric=dimension == 4), RandomWalk(0.3), []
    for point in cloud(50, dimension, 0.1):
        hrdf.predict(walk, dt=0.05)
        hrdf.update(likelihood(point))
        values += [*hrdf.estimate.point, hrdf.estimate.radius]
    return values


def reckoned():
    """The inertial filter's estimates."""
    rates, felt = cloud(600, 3, 0.5).reshape(2, -1, 3)
    run = hrdf_ros.track(np.arange(300) / 100, gyro=rates, acceleration=9.8 * felt)
    return [*run.points.ravel(), *run.radius]


exact = {f"{size} points, d = {d}": reduced(d, size) for d in (3, 4, 7) for size in (5, 40)}
close = {
    **{f"density, d = {d}": density(d) for d in (3, 4)},
    "gyro": reckoned(),
    "angles": track(3, lambda p: Likelihood.angles(p[1], p[2], [0.05, 0.1])),
    "outliers": track(3, lambda p: Likelihood.direction(p, 0.05, outlier_probability=0.1)),
    "quaternions": track(4, lambda p: Likelihood.quaternion(p, 0.1)),
}
results = {"machine": platform.machine(), "exact": exact, "close": close}
print(json.dumps(results, default=np.ndarray.tolist))
