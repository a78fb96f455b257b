"""~/reapproximate, ~/reconstruct and ~/predict."""

import math
import time
from array import array

import numpy as np
import pytest
from hrdf_interfaces.msg import DiracMixture
from hrdf_interfaces.srv import Predict, Reapproximate, Reconstruct
from rclpy.time import Time
from ros_rig import START, STEP, angle, bearings, stamp, summary

import hrdf_ros
from hrdf_ros.sphere.geometry import normalize


def cloud(count, dimension=3):
    return normalize(np.random.default_rng(0).normal(0.5, 0.4, (count, dimension)))


def mixture(points, weights=()):
    return DiracMixture(
        dimension=points.shape[1], points=array("d", points.tobytes()), weights=list(weights)
    )


@pytest.mark.parametrize("dimension", [3, 4, 8])
def test_the_answers_are_the_library_s(rig, dimension):
    points, weights = cloud(500, dimension), np.linspace(1.0, 2.0, 500)
    request = {"source": mixture(points, weights), "size": 10, "symmetric": dimension == 4}
    source = hrdf_ros.DiracMixture(points, weights)
    target = hrdf_ros.reapproximate(source, 10, symmetric=dimension == 4)
    response = rig.call(Reapproximate, "reapproximate", **request)
    assert (response.success, response.converged) == (True, True)
    assert (response.target.dimension, response.stop_reason) == (dimension, target.stop_reason)
    assert list(response.target.points) == target.points.ravel().tolist()
    assert response.distance == target.distance > 0.0

    density = hrdf_ros.reconstruct(target, source, symmetric=dimension == 4)
    fitted = rig.call(Reconstruct, "reconstruct", **request).mixture
    assert list(fitted.means) == pytest.approx(density.means.ravel())
    assert fitted.concentration == pytest.approx(density.concentration)
    assert fitted.symmetric == (dimension == 4)


def test_an_empty_source_means_the_posterior(rig):
    response = rig.call(Reconstruct, "reconstruct")
    assert not response.success
    assert "no posterior yet" in response.message
    last = rig.track(bearings(20))[-1]
    fitted = rig.call(Reconstruct, "reconstruct").mixture
    means = np.reshape(fitted.means, (5, 3))
    assert angle(normalize(np.asarray(fitted.weights) @ means), last.point) < 0.1 * last.radius
    assert 0.05 * last.radius < fitted.concentration**-0.5 < last.radius
    assert len(rig.call(Reconstruct, "reconstruct", size=2).mixture.weights) == 2
    points = np.reshape(rig.call(Reapproximate, "reapproximate", size=3).target.points, (3, 3))
    assert all(0.0 < angle(point, last.point) < last.radius for point in points)


def test_a_prediction_is_for_the_time_named_and_changes_nothing(start):
    rig = start({"motion.model": "constant_rate", "bearing.stddev": 0.001})

    def predict(when):
        return rig.call(Predict, "predict", stamp=Time(nanoseconds=when).to_msg())

    assert "no estimate" in predict(START).message
    (first,) = bearings(1)
    turning = [first._replace(stamp=START + n * STEP, angles=(0.01 * n, 0.0)) for n in range(60)]
    last = rig.track(turning[:50])[-1]
    response = predict(START + 74 * STEP)
    estimate = response.estimate
    assert response.success and estimate.predicted and stamp(estimate) == START + 74 * STEP
    assert (estimate.azimuth, response.rate[2]) == pytest.approx((0.74, 0.5), abs=0.003)
    assert estimate.radius > last.radius and estimate.header.frame_id == "sonar"
    assert "past time.max_gap" in predict(0).message  # Now is decades after these stamps.
    rig.track(turning[50:])
    assert summary(rig.estimates) == rig.offline(turning)
    rig.track(bearings(5, start=time.time_ns() - 5 * STEP))
    before = time.time_ns()
    assert before <= stamp(predict(0).estimate) <= time.time_ns()


@pytest.mark.parametrize("service", [Reapproximate, Reconstruct])
@pytest.mark.parametrize(
    ("source", "size", "cause"),
    [
        (mixture(cloud(5)), 0, "size"),
        (mixture(cloud(5)), 5001, "limit of 5000 (services.max_size)"),
        (mixture(cloud(5, 65)), 1, "limit of 64 (services.max_dimension)"),
        (mixture(cloud(5, 2)), 1, "source.dimension"),
        (DiracMixture(points=[1.0, 0.0, 0.0]), 1, "source.dimension"),
        (DiracMixture(dimension=3, points=[1.0, 0.0, 0.0, 1.0]), 1, "source.points"),
        (DiracMixture(dimension=3, weights=[1.0]), 1, "source.points"),
        (mixture(cloud(5) * math.nan), 1, "source.points"),
        (mixture(cloud(5) * 0.0), 1, "source.points"),
        (mixture(cloud(5), [1.0, 1.0]), 1, "source.weights"),
        (mixture(cloud(2), [1.0, -1.0]), 1, "source.weights"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(module_rig, service, source, size, cause):
    response = module_rig.call(service, service.__name__.lower(), source=source, size=size)
    assert not response.success
    assert cause in response.message


def test_measurements_keep_flowing_during_a_large_request(rig):
    name = "/hrdf/reapproximate"
    future = rig.network.request(Reapproximate, name, source=mixture(cloud(100_000)), size=1000)
    rig.status(when=lambda status: status.count("requests.queued"), since_now=False)
    sent, answered_meanwhile = [], 0
    while not future.done():
        batch = bearings(5, start=START + len(sent) * STEP, seed=len(sent))
        sent += batch
        rig.track(batch)
        answered_meanwhile += rig.status().count("requests.queued")
    assert answered_meanwhile >= 2
    assert len(future.result().target.points) == 3000
    assert summary(rig.estimates) == rig.offline(sent)


def test_requests_past_the_limits_are_refused_at_once_and_ctrl_c_breaks_the_work_off(start):
    rig = start({"services.max_queued": 2, "services.max_points": 20_000})
    name, slow = "/hrdf/reapproximate", {"source": mixture(cloud(20_000, 8)), "size": 5000}
    accepted = [rig.network.request(Reapproximate, name, **slow) for _ in range(2)]
    rig.status(when=lambda status: status.count("requests.queued") == 2)
    busy = rig.call(Reconstruct, "reconstruct", source=mixture(cloud(5)), size=1)
    assert "limit of 2 queued requests (services.max_queued)" in busy.message
    large = rig.call(Reapproximate, "reapproximate", source=mixture(cloud(20_001)), size=1)
    assert "limit of 20000 (services.max_points)" in large.message
    assert not any(future.done() for future in accepted)
    began = time.monotonic()
    assert rig.process.stop() == 0
    assert time.monotonic() - began < 10.0
