"""The node over DDS, with the publisher in another process: speed, load, bad input and replay."""

from __future__ import annotations

import math
import subprocess
import sys
import tempfile
import time
from array import array
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import (
    Point32,
    Polygon,
    PolygonStamped,
    Twist,
    TwistStamped,
    Vector3,
    Vector3Stamped,
)
from hrdf_interfaces.msg import (
    DiracMixture,
    Estimate,
    SphericalDetection,
    SphericalMeasurement,
    SphericalMeasurementArray,
)
from hrdf_interfaces.srv import Reapproximate
from std_srvs.srv import Trigger

from benchmarks.node_probe import BARE_INPUT, BARE_OUTPUT, Probe, cpu_seconds, resident_megabytes
from benchmarks.node_streams import VECTOR_SENSOR, bad_stream
from benchmarks.report import ROOT, data_folder, table, verdict
from hrdf_ros.files.messages import messages
from hrdf_ros.ros.loopback import Loopback
from hrdf_ros.sensors.measurement import Measurement
from hrdf_ros.sphere.geometry import distance, from_angles, normalize

Row = tuple[str, str, str, str]  # what, measured, target, verdict
_HEADER = ("what", "measured", "target", "")
_CONFIG = "package://hrdf_ros/config/default.yaml"
_HRDF = (sys.executable, "-m", "hrdf_ros.cli.main")
# The recording's error is alike all round, and 18.8° in all is 0.23 rad along each axis.
_VIBRATION_STDDEV = 0.23


def run(full: bool) -> None:
    """Print the tables. It takes four minutes, most of them in real-time streams."""
    latency(seconds=20 if full else 4)
    paths(seconds=20 if full else 4)
    table("The node under load", _HEADER, [*endurance(), *busy_service(), *overload()])
    table("10% bad messages", _HEADER, bad_messages(100_000 if full else 10_000))
    if folder := data_folder():
        rows = replay(folder / "broad" / "vibration_bearings.csv")
        table("A bag at its real rate (BROAD trial 27, Laidig et al. 2021)", _HEADER, rows)
    else:
        print("\nThe replay is left out: the public recordings are absent (see HRDF_DATA).")


def latency(seconds: int) -> None:
    """From just before publishing until DDS delivers the answer. The two nodes take turns."""
    rows = []
    with Loopback() as network:
        network.start([sys.executable, "-m", "benchmarks.node_probe"], ROOT)
        network.start_node(None, _CONFIG)
        probes = _probe(network), Probe(network, BARE_INPUT, SphericalMeasurement, BARE_OUTPUT)
        for rate in (1000, 100):
            for _ in range(4 * seconds):
                for probe in probes:
                    probe.paced(rate // 4, rate)
            ours, bare = (np.percentile(1e6 * probe.collect()[0], [50, 99]) for probe in probes)
            ratio = ours[0] / bare[0]
            cells = [f"{value:.0f}" for value in (*ours, *bare)]
            rows.append([rate, *cells, f"{ratio:.2f}", verdict(ratio <= 1.05)])
    header = ["Hz", "node, median", "node, 99%", "bare, median", "bare, 99%", "ratio", "≤ 1.05"]
    table("Latency from measurement to estimate in µs, beside a bare rclpy node", header, rows)


def paths(seconds: int) -> None:
    """The same bearings in our messages and in foreign ones. The two nodes take turns."""

    def tenths(azimuth: float, elevation: float) -> Any:
        angles = Vector3(x=10.0 * math.degrees(azimuth), y=10.0 * math.degrees(elevation), z=1.0)
        return TwistStamped(twist=Twist(angular=angles))

    def scan(azimuth: float, elevation: float) -> Any:
        return PolygonStamped(polygon=Polygon(points=[Point32(x=azimuth, y=elevation, z=1.0)]))

    def own_scan(azimuth: float, elevation: float) -> Any:
        detection = SphericalDetection(azimuth=azimuth, elevation=elevation, score=1.0)
        return SphericalMeasurementArray(detections=[detection])

    def fields(stem: str, last: str, **more: Any) -> dict[str, Any]:
        roles = zip(("azimuth", "elevation", last), "xyz", strict=True)
        return {f"fields.{role}": f"{stem}.{axis}" for role, axis in roles} | more

    scaled = {"fields.scale": 0.1, "degrees": True}
    cases = {
        "a scale and a flag": (tenths, fields("twist.angular", "valid", **scaled)),
        "a list of one, with a score": (scan, fields("polygon.points[]", "score")),
    }
    rows = []
    for what, (make, own) in cases.items():
        # A scan always allows for a miss, so both filters do.
        shared = {"bearing.outlier_probability": 0.1} if make is scan else {}
        with Loopback() as network:
            network.start_node(shared, _CONFIG)
            foreign = {f"bearing.{key}": value for key, value in own.items()}
            network.start_node(shared | foreign, _CONFIG, name="/paths/hrdf")
            topics = "/paths/measurement", Estimate, "/paths/hrdf/estimate"
            usual = (own_scan,) if make is scan else ()
            built_in = Probe(network, "/measurement", Estimate, "/hrdf/estimate", *usual)
            probes = built_in, Probe(network, *topics, make)
            for _ in range(4 * seconds):
                for probe in probes:
                    probe.paced(250, 1000.0)
            ours, other = (np.median(1e6 * probe.collect()[0]) for probe in probes)
        ratio = other / ours
        rows.append([what, f"{ours:.0f}", f"{other:.0f}", f"{ratio:.2f}", verdict(ratio <= 1.3)])
    header = ["paths with", "built in, median", "by paths, median", "ratio", "≤ 1.3"]
    table("Latency of a message through paths in µs, at 1,000 Hz", header, rows)


def endurance() -> list[Row]:
    """A node with no settings: a minute at 1 kHz, 140,000 messages more, and then nothing."""
    with Loopback() as network:
        node = network.start_node()
        probe = _probe(network)
        fresh, cpu = resident_megabytes(node), cpu_seconds(node)
        probe.paced(60_000, 1000.0)
        _, lost = probe.collect()
        busy, memory = (cpu_seconds(node) - cpu) / 60.0, resident_megabytes(node)
        began = time.perf_counter()
        probe.flood(140_000, window=200)
        answered = len(probe.collect()[0])
        rate = answered / (time.perf_counter() - began)
        growth = resident_megabytes(node) - memory
        cpu = cpu_seconds(node)
        time.sleep(10.0)
        idle = (cpu_seconds(node) - cpu) / 10.0
    return [
        ("1,000 a second for 60 s", f"{lost} lost, {busy:.0%} of a core", "0", verdict(not lost)),
        ("as fast as it answers", f"{rate:,.0f} a second", "", ""),
        (
            "memory over 140,000 messages more",
            f"{growth:+.2f} MB on {memory:.0f} MB, from {fresh:.0f} MB at the start",
            "< 5 MB",
            verdict(growth < 5.0 and answered == 140_000),
        ),
        ("idle", f"{idle:.1%} of a core", "< 2%", verdict(idle < 0.02)),
    ]


def busy_service() -> list[Row]:
    """1 kHz while ~/reapproximate works on a large request."""
    points = normalize(np.random.default_rng(0).normal([0.0, 0.0, 1.0], 0.5, (100_000, 3)))
    source = DiracMixture(dimension=3, points=array("d", points.tobytes()))
    with Loopback() as network:
        network.start_node(None, _CONFIG)
        probe = _probe(network)
        future = network.request(Reapproximate, "/hrdf/reapproximate", source=source, size=1000)
        deadline = time.monotonic() + 120.0
        while not future.done() and time.monotonic() < deadline:
            probe.paced(100, 1000.0)
            network.spin(1e-3)
        latencies, lost = probe.collect()
    median, longest = 1e3 * np.percentile(latencies, [50, 100])
    text = (
        f"{lost} of {len(latencies) + lost} lost; {median:.2f} ms median, {longest:.0f} ms at most"
    )
    met = not lost and future.done() and future.result().success
    return [("1,000 a second during 100,000 → 1,000", text, "0 lost", verdict(met))]


def overload() -> list[Row]:
    """More than the filter can take, for some seconds."""
    count = 150_000
    with Loopback() as network:
        network.start_node({"output.diagnostics_period": 0.2}, _CONFIG)
        reports = network.listen(DiagnosticArray, "/diagnostics")
        probe = _probe(network)
        began = time.perf_counter()
        probe.flood(count, window=count)
        rate = count / (time.perf_counter() - began)
        latencies, unanswered = probe.collect()
        counts = _sensor_counts(network, reports)
    reported = counts["dropped"] + counts["lost"]
    delay = 1e3 * np.median(latencies[len(latencies) // 2 :])
    text = (
        f"{unanswered:,} of {count:,} dropped, {reported:,} reported; the rest {delay:.0f} ms late"
    )
    return [
        (f"overload at {rate:,.0f} a second", text, "all reported", verdict(reported == unanswered))
    ]


def bad_messages(count: int) -> list[Row]:
    """A seeded stream with its bad messages, and then without them."""
    stream, clean, causes = bad_stream(count, seed=0)
    with Loopback() as network:
        node = network.start_node({**VECTOR_SENSOR, "output.diagnostics_period": 0.2})
        reports = network.listen(DiagnosticArray, "/diagnostics")
        estimates = network.listen(Estimate, "/hrdf/estimate")
        publisher = network.publisher(Vector3Stamped, "/measurement")

        def track(measurements: list[Measurement]) -> list[Any]:
            network.call(Trigger, "/hrdf/reset")
            estimates.clear()
            for index, measurement in enumerate(measurements):
                message = messages.fill_measurement(Vector3Stamped(), messages.VECTOR, measurement)
                publisher.publish(message)
                # At most some hundred unanswered, the bad ones aside.
                least = 0.89 * index - 300
                network.wait_for(lambda least=least: len(estimates) >= least, "estimates")
            _wait_for_silence(network, estimates)
            return estimates.copy()

        with_bad, without = track(stream), track(clean)
        counts, alive = _sensor_counts(network, reports), node.alive
    rows = [("the node", "alive" if alive else "dead", "alive", verdict(alive))]
    for cause, sent in sorted(causes.items()):
        counted = counts.get(f"dropped.{cause}", 0)
        rows.append((f"counted as {cause}", str(counted), str(sent), verdict(counted == sent)))
    same = sum(a == b for a, b in zip(with_bad, without, strict=False))
    met = same == len(with_bad) == len(clean)
    return [*rows, ("estimates as without them", str(same), str(len(clean)), verdict(met))]


def replay(recording: Path) -> list[Row]:
    """The table is written to a bag, which `hrdf play` sends to the node."""
    settings = ["--config", _CONFIG, "-p", f"bearing.stddev:={_VIBRATION_STDDEV}"]
    with tempfile.TemporaryDirectory() as folder, Loopback() as network:
        bag, output = Path(folder, "bag"), Path(folder, "offline.csv")
        for source, target in ((recording, bag), (bag, output)):
            command = [*_HRDF, "filter", source, *settings, "-o", target]
            subprocess.run(command, check=True, capture_output=True)
        offline = np.loadtxt(output, delimiter=",", skiprows=1, usecols=range(4))
        network.start_node({"bearing.stddev": _VIBRATION_STDDEV, "use_sim_time": True}, _CONFIG)
        estimates = network.listen(Estimate, "/hrdf/estimate")
        player = network.start([*_HRDF, "play", bag, "--topic", "/measurement"])
        network.wait_for(lambda: not player.alive, "the bag to end", timeout=180.0)
        _wait_for_silence(network, estimates)
    rows = np.loadtxt(recording, delimiter=",", skiprows=1)
    complete = len(estimates) == len(rows) == len(offline)
    result = [("estimates", str(len(estimates)), str(len(rows)), verdict(complete))]
    if not complete:
        return result
    live = np.array([[1e-9 * messages.read_stamp(e.header.stamp), *e.point] for e in estimates])
    apart = np.abs(live - offline).max()
    truth = from_angles(rows[:, 3], rows[:, 4])
    error, raw = (
        np.degrees(np.sqrt(np.mean(distance(points, truth) ** 2)))
        for points in (live[:, 1:], from_angles(rows[:, 1], rows[:, 2]))
    )
    return [
        *result,
        ("largest difference from `hrdf filter`", f"{apart:.1g}", "< 1e-8", verdict(apart < 1e-8)),
        ("RMSE", f"{error:.2f}° (raw: {raw:.1f}°)", "< 7°", verdict(error < 7.0)),
    ]


def _probe(network: Loopback) -> Probe:
    return Probe(network, "/measurement", Estimate, "/hrdf/estimate")


def _wait_for_silence(network: Loopback, received: list[Any]) -> None:
    count = -1
    while count != len(received):
        count = len(received)
        network.spin(1.0)


def _sensor_counts(network: Loopback, reports: list[Any]) -> dict[str, int]:
    network.spin(0.5)
    values = reports[-1].status[-1].values
    return {each.key: int(each.value) for each in values if each.value.isdigit()}
