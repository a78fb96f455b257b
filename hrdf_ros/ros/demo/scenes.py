"""The demo's three scenes. Each feeds a running node, and returns what there is to draw."""

from __future__ import annotations

import math
from itertools import islice
from typing import Any

import click
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from hrdf_interfaces.msg import Estimate, SphericalMeasurement, TrackArray
from hrdf_interfaces.srv import Reconstruct
from tqdm import tqdm

from hrdf_ros.evaluation.targets.metrics import Points, TrackMetrics
from hrdf_ros.files.messages.messages import fill_header, read_stamp
from hrdf_ros.files.runs.plotted import PlottedPoints, PlottedRun, PlottedTracks
from hrdf_ros.ros.demo import simulator
from hrdf_ros.ros.loopback import Loopback
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.geometry import Array, distance, from_angles
from hrdf_ros.sphere.vmf import VmfMixture

# Three pairs of microphones, along x, y and z. Each measures only the angle from its own axis.
_MOUNTINGS = {"x": [0, 0, 0], "y": [0, 0, math.pi / 2], "z": [0, -math.pi / 2, 0]}
_CONE = {"type": "cone", "fields.azimuth": "azimuth"}
PAIRS: dict[str, Any] = {"sensors": list(_MOUNTINGS)} | {
    f"{name}.{key}": value
    for name, rpy in _MOUNTINGS.items()
    for key, value in {**_CONE, "topic": name, "mounting_rpy": rpy}.items()
}
_PAIR_STDDEV = 0.05  # rad
_ROUNDS = 10  # in which the pairs take turns, before the next one joins


def follow(network: Loopback, seed: int, seconds: int) -> tuple[PlottedRun, PlottedTracks]:
    """Play the simulator to the nodes /hrdf and /crowd, and report how they did."""
    estimates = network.listen(Estimate, "/hrdf/estimate")
    tracks = network.listen(TrackArray, "/crowd/tracks")
    reports = network.listen(DiagnosticArray, "/diagnostics")
    count = seconds * simulator.RATE
    played = islice(simulator.publish(network.node, seed, network.spin), count)
    steps = {s.measurement.stamp: s for s in tqdm(played, "tracking", count, False, disable=None)}
    scans = sum(step.scene is not None for step in steps.values())
    network.wait_for(lambda: (len(estimates), len(tracks)) == (count, scans), "the estimates")
    run = _single_run(estimates, steps)
    reports.clear()
    click.echo(f"found:          {network.wait_for(lambda: _found(reports), 'the diagnostics')}")
    return run, _crowd_run(tracks, steps)


def close_ring(network: Loopback, seed: int) -> tuple[list[VmfMixture], Array]:
    """Give the node /pairs one cone, then two, then three. Return its posteriors, and the truth."""
    random = np.random.default_rng(seed)
    truth = from_angles(*random.uniform(0.4, 0.8, 2))
    estimates = network.listen(Estimate, "/pairs/estimate")
    publishers = [network.publisher(SphericalMeasurement, f"/{name}") for name in _MOUNTINGS]
    densities = []
    for heard in (1, 2, 3):
        for axis in list(range(heard)) * _ROUNDS:
            angle, count = random.normal(math.acos(truth[axis]), _PAIR_STDDEV), len(estimates) + 1
            message = SphericalMeasurement(azimuth=angle)
            fill_header(message.header, count * SECOND // simulator.RATE, "")
            publishers[axis].publish(message)
            network.wait_for(lambda n=count: len(estimates) >= n, "an estimate")  # type: ignore[misc]
        fitted = network.call(Reconstruct, "/pairs/reconstruct", size=150).mixture
        densities.append(VmfMixture(np.reshape(fitted.means, (-1, 3)), fitted.concentration))
    radii = ", ".join(f"{math.degrees(estimates[n * _ROUNDS - 1].radius):.3g}" for n in (1, 3, 6))
    error = math.degrees(distance(estimates[-1].point, truth))
    click.echo(f"ring:           a radius of {radii} deg with 1, 2, 3 pairs; {error:.1f} deg off")
    return densities, truth


def _single_run(estimates: list[Any], steps: dict[int, simulator.Step]) -> PlottedRun:
    stamps = np.array([read_stamp(each.header.stamp) for each in estimates])
    estimate = np.array([each.point for each in estimates])
    radius = np.array([each.radius for each in estimates])
    measured = from_angles(*np.transpose([steps[stamp].measurement.angles for stamp in stamps]))
    truth = np.array([steps[stamp].truth for stamp in stamps])
    for name, points in ("raw", measured), ("filtered", estimate):
        errors = np.degrees(distance(points, truth))
        rmse, median = math.sqrt(np.mean(errors**2)), np.median(errors)
        click.echo(f"{name + ' error:':16}{rmse:.2f} deg RMSE, and a median of {median:.2f} deg")
    click.echo(f"95% radius:     holds {np.mean(np.radians(errors) <= radius):.0%} of the truths")
    return PlottedRun((stamps - stamps[0]) / SECOND, estimate, measured, truth, radius)


def _crowd_run(answers: list[Any], steps: dict[int, simulator.Step]) -> PlottedTracks:
    metrics, start = TrackMetrics(), min(steps)
    tracks, truth, detections = [], [], []
    for answer in answers:
        stamp = read_stamp(answer.header.stamp)
        scene, time = steps[stamp].scene, (stamp - start) / SECOND
        assert scene
        found = {track.id: track.estimate for track in answer.tracks}
        true: Points = {name: point.tolist() for name, point in scene.targets.items()}
        metrics.add(true, {name: each.point for name, each in found.items()})
        tracks += [(time, name, each.point, each.predicted) for name, each in found.items()]
        truth += [(time, name, point, False) for name, point in scene.targets.items()]
        detections += [(time, 0, point, False) for point in scene.detections]
    run = PlottedTracks(*map(_sightings, (tracks, truth, detections)))
    click.echo(
        f"crowd:          {len(set(run.tracks.ids))} tracks of {len(set(run.truth.ids))} targets, "
        f"{metrics.switches} identity switches, IDF1 {metrics.idf1:.0%}"
    )
    return run


def _sightings(rows: list[Any]) -> PlottedPoints:
    time, ids, points, predicted = (np.array([row[place] for row in rows]) for place in range(4))
    return PlottedPoints(time, ids.astype(np.int64), points.reshape(-1, 3), predicted.astype(bool))


def _found(reports: list[Any]) -> str:
    """Return what the first node has last said of its sensor; empty if it has said nothing."""
    statuses = (each for report in reports for each in report.status if each.hardware_id == "/hrdf")
    values = {entry.key: entry.value for status in statuses for entry in status.values}
    if "found.stddev_deg" not in values:
        return ""
    noise, share = float(values["found.stddev_deg"]), float(values["found.outlier_probability"])
    return f"a noise of {noise:.1f} deg, and {share:.0%} outliers"
