"""`constant_rate` on its own model, beside the filters that are optimal for it."""

from __future__ import annotations

import math
import warnings
from functools import partial

import numpy as np

from benchmarks.paired import over_seeds, plus_minus, rmse_ratio
from benchmarks.rate_models import MIRROR, Turning
from benchmarks.report import table, verdict
from hrdf_ros.arrays.batch import track
from hrdf_ros.sphere.geometry import Array, distance

_SETTLED = 40
_POLE, _SEAM = (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
GAUSSIAN = {
    "S², 30°/s": Turning(),
    "S², 180°/s over the poles": Turning(speed=math.pi, axis=_POLE),
    "S², 180°/s over the seam": Turning(speed=math.pi, axis=_SEAM),
    "S², great circles, 30°/s": Turning("great circle"),
    "S², great circles, 180°/s over the poles": Turning("great circle", math.pi, _POLE),
    "S², a fine sensor, 90°/s": Turning(speed=math.pi / 2.0, wander=0.5, stddev=0.002),
    "S³, 30°/s": Turning("orientation"),
    "S³, 180°/s": Turning("orientation", math.pi),
}
AMBIGUOUS = {
    "S², 10% outliers": Turning(speed=1.5, outliers=0.1),
    "S², a mirror": Turning(mirror=True),
    "S³, 10% outliers": Turning("orientation", 1.5, outliers=0.1),
}


def trial(model: Turning, particles: int, seed: int) -> tuple[float, float, float]:
    """Our mean squared error, the reference's, and our coverage."""
    flight = model.simulate(seed)
    parameters = {
        "motion.model": "constant_rate",
        "motion.rate_stddev": model.wander,
        "motion.rate_time": 0.0,
        "bearing.type": "quaternion" if model.is_quaternion else "vector",
        "bearing.stddev": model.stddev,
        "bearing.outlier_probability": model.outliers,
        **({"state": "orientation"} if model.is_quaternion else {}),
        **({"bearing.mirror_normal": [0.0, 0.0, 1.0]} if model.mirror else {}),
    }
    values = {"quaternions" if model.is_quaternion else "vectors": flight.measured}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run = track(flight.t, **values, parameters=parameters)  # type: ignore[arg-type]

    def errors(points: Array) -> Array:
        truth = flight.truth
        if model.is_quaternion:
            return 2.0 * np.minimum(distance(points, truth), distance(-points, truth))[_SETTLED:]
        twin = truth * MIRROR if model.mirror else truth
        return np.minimum(distance(points, truth), distance(points, twin))[_SETTLED:]

    ours, theirs = errors(run.points), errors(model.reference(flight, particles))
    return np.mean(ours**2), np.mean(theirs**2), np.mean(ours <= run.radius[_SETTLED:])


def run(full: bool) -> None:
    for title, models, particles, runs, most in (
        ("Over the Kalman filter", GAUSSIAN, 1, 30, 1.03),
        ("Over a Rao-Blackwellised particle filter of 1,000", AMBIGUOUS, 1000, 8, 1.05),
    ):
        rows = []
        for name, model in models.items():
            results = over_seeds(partial(trial, model, particles), runs * (5 if full else 1))
            ratio, covered = rmse_ratio(results[:, 0], results[:, 1]), results[:, 2].mean()
            # A mirror's radius holds both images.
            is_met = ratio[0] <= most and (particles > 1 or 0.93 <= covered <= 0.97)
            rows.append([name, plus_minus(ratio, 3), f"{covered:.1%}", verdict(is_met)])
        table(title, ["target", "RMSE", "coverage", f"at most {most}"], rows)
