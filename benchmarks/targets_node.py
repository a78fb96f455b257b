"""The node with several targets over DDS: a crowd, a fast sensor, and an hour of births."""

from __future__ import annotations

import struct
import time
from collections.abc import Iterable, Iterator

import numpy as np
from hrdf_interfaces.msg import SphericalMeasurementArray, TrackArray

from benchmarks.node_probe import cpu_seconds, resident_megabytes
from benchmarks.report import table, verdict
from hrdf_ros.evaluation.targets.crowd import Crowd
from hrdf_ros.ros.loopback import Loopback
from hrdf_ros.ros.node.loop import take
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.geometry import to_angles

_CONFIG = "package://hrdf_ros/config/targets.yaml"
_START = 1_700_000_000 * SECOND
_DEPTH = 4000
_HEAD = struct.Struct("<4xiII4xI")  # a stamp, a frame of up to three letters, and a count
_DETECTION = struct.Struct("<2d40xI4x")  # with no covariance, no score and an empty id


def run(full: bool) -> None:
    """Print the table. The first two rows run in real time."""
    seconds = 60 if full else 15
    rows = [
        paced("100 targets and 100 false detections", Crowd(100, 30.0, 0.01, 0.95, 100.0), seconds),
        paced("3 targets and 1 false detection", Crowd(3, 125.0, 0.05, 1.0, 1.0), seconds),
        hour(Crowd(20, 10.0, 0.02, 0.9, 10.0) if full else Crowd(4, 4.0, 0.02, 0.9, 1.0)),
    ]
    table("The node with config/targets.yaml", ("what", "measured", "target", ""), rows)


class _Link:
    """Sends scans, and notes the delay and the number of tracks of each answer."""

    def __init__(self, network: Loopback) -> None:
        self.process = network.start_node(None, _CONFIG)
        self.delays: list[int] = []
        self.counts: list[int] = []
        self.unanswered: dict[int, int] = {}
        self._answers = network.node.create_subscription(
            TrackArray, "/hrdf/tracks", self._note, _DEPTH, raw=True
        )
        self._publisher = network.publisher(SphericalMeasurementArray, "/measurement", _DEPTH)
        network.spin(1.0)

    def send(self, data: bytes) -> None:
        seconds, nanoseconds, _, _ = _HEAD.unpack_from(data)
        self.unanswered[seconds * SECOND + nanoseconds] = time.time_ns()
        self._publisher.publish(data)

    def receive(self, most: float) -> None:
        """Take the answers, until no more than so many are open or ten seconds have passed."""
        deadline = time.monotonic() + 10.0
        while True:
            while taken := take(self._answers):
                self._note(taken[0], taken[1]["received_timestamp"])
            if len(self.unanswered) <= most or time.monotonic() > deadline:
                return
            time.sleep(0.002)

    def _note(self, data: bytes, received: int = 0) -> None:
        seconds, nanoseconds, _, count = _HEAD.unpack_from(data)
        if sent := self.unanswered.pop(seconds * SECOND + nanoseconds, None):
            self.delays.append((received or time.time_ns()) - sent)
            self.counts.append(count)


def paced(what: str, crowd: Crowd, seconds: int) -> tuple[str, str, str, str]:
    """At the crowd's own rate."""
    scans = list(_scans(crowd, range(round(seconds * crowd.rate))))
    with Loopback() as network:
        link = _Link(network)
        cpu, due = cpu_seconds(link.process), time.perf_counter()
        for data in scans:
            due += 1.0 / crowd.rate
            time.sleep(max(due - time.perf_counter(), 0.0))
            link.receive(len(scans))
            link.send(data)
        link.receive(0)
        busy = (cpu_seconds(link.process) - cpu) / seconds
    lost, delay = len(link.unanswered), np.median(link.delays) / 1e6
    text = f"{lost} lost, up to {max(link.counts)} tracks, {delay:.1f} ms, {busy:.0%} of a core"
    return f"{what}, {crowd.rate:g} a second", text, "0 lost", verdict(not lost)


def hour(crowd: Crowd) -> tuple[str, str, str, str]:
    """An hour of stamps, as fast as the node answers. Memory counts from the tenth minute."""
    count, memory = round(3600 * crowd.rate), 0.0
    with Loopback() as network:
        link = _Link(network)
        for index, data in enumerate(_scans(crowd, range(count))):
            link.receive(20)
            link.send(data)
            if index == count // 6:
                memory = resident_megabytes(link.process)
        link.receive(0)
        growth = resident_megabytes(link.process) - memory
    text = f"{growth:+.2f} MB on {memory:.0f} MB, {len(link.unanswered)} of {count:,} lost"
    met = verdict(growth < 5.0 and not link.unanswered)
    return f"memory over an hour of {crowd.targets} targets that come and go", text, "< 5 MB", met


def _scans(crowd: Crowd, steps: Iterable[int]) -> Iterator[bytes]:
    """Serialized, as building so many message objects would take longer than tracking them."""
    for step, scene in zip(steps, crowd.scenes(), strict=False):
        stamp = divmod(_START + round(step * SECOND / crowd.rate), SECOND)
        head = b"\x00\x01\x00\x00" + struct.pack("<iII4sI4x", *stamp, 4, b"mic", len(scene.origins))
        angles = zip(*to_angles(scene.detections), strict=True)
        yield head + b"".join(_DETECTION.pack(*each, 1) for each in angles)
