"""A load generator that times a node's answers, and the bare node to compare with.

``python -m benchmarks.node_probe`` runs the bare node.
"""

from __future__ import annotations

import os
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from hrdf_interfaces.msg import SphericalMeasurement
from rclpy.executors import ExternalShutdownException

from benchmarks.node_streams import wandering_angles
from hrdf_ros.files.messages.messages import fill_header
from hrdf_ros.ros.loopback import Loopback, Process
from hrdf_ros.ros.node.loop import take
from hrdf_ros.sensors.measurement import SECOND

BARE_INPUT, BARE_OUTPUT = "/bare/input", "/bare/output"
_DEPTH = 4000
_START = 1_700_000_000 * SECOND
_STAMP = struct.Struct("<4xiI")  # how a serialized message with a header begins


def _spherical(azimuth: float, elevation: float) -> Any:
    return SphericalMeasurement(azimuth=azimuth, elevation=elevation)


class Probe:
    """Sends measurements, and notes when DDS hands over the answer with the same stamp.

    That moment comes from DDS and not from an executor, whose cost would be added to both sides of
    a comparison and make them look more alike. `make` gives the message for two angles.
    """

    def __init__(
        self,
        network: Loopback,
        source: str,
        answer_class: type,
        answers: str,
        make: Callable[[float, float], Any] = _spherical,
    ) -> None:
        self._node = node = network.create_node(f"probe{answers.replace('/', '_')}")
        self._subscription = node.create_subscription(
            answer_class, answers, lambda _: None, _DEPTH, raw=True
        )
        self._publisher = node.create_publisher(type(make(0.0, 0.0)), source, _DEPTH)
        self._angles = wandering_angles(400_000, seed=0)
        self._make = make
        self._count, self._stamp = 0, _START
        self._sent: dict[int, int] = {}
        self._latencies: list[int] = []

        def answers_come() -> bool:
            self.paced(10, 1000.0)
            return bool(self._latencies)

        network.wait_for(answers_come, f"a message on {answers}")
        self.collect(patience=0.5)

    def paced(self, count: int, rate: float) -> None:
        """Send at an even rate."""
        due = time.perf_counter()
        for _ in range(count):
            due += 1.0 / rate
            time.sleep(max(due - time.perf_counter(), 0.0))
            # Just before the next one, so that this side is asleep while the node works.
            self._receive()
            self._send(rate)

    def flood(self, count: int, window: int) -> None:
        """Send as fast as possible, with at most ``window`` messages unanswered."""
        for _ in range(count):
            deadline = time.monotonic() + 10.0
            while len(self._sent) >= window and time.monotonic() < deadline:
                time.sleep(0.001)
                self._receive()
            self._send(1000.0)
            if self._count % 100 == 0:
                self._receive()

    def collect(self, patience: float = 3.0) -> tuple[np.ndarray, int]:
        """The latencies in seconds since the last call, and how many messages got no answer."""
        deadline = time.monotonic() + patience
        while self._sent and time.monotonic() < deadline:
            time.sleep(0.002)
            self._receive()
        result = np.array(self._latencies) / SECOND, len(self._sent)
        self._latencies, self._sent = [], {}
        return result

    def _send(self, rate: float) -> None:
        message = self._make(*self._angles[self._count % 400_000].tolist())
        self._count += 1
        self._stamp += round(SECOND / rate)
        fill_header(message.header, self._stamp, "sensor")
        self._sent[self._stamp] = time.time_ns()
        self._publisher.publish(message)

    def _receive(self) -> None:
        while taken := take(self._subscription):
            data, details = taken
            seconds, nanoseconds = _STAMP.unpack_from(data)
            if sent := self._sent.pop(seconds * SECOND + nanoseconds, None):
                received = details["received_timestamp"] or details["source_timestamp"]
                self._latencies.append(received - sent)


def resident_megabytes(process: Process) -> float:
    """The memory that a process holds."""
    pages = int(Path(f"/proc/{process.popen.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def cpu_seconds(process: Process) -> float:
    """The processor time that all its threads have used."""
    fields = Path(f"/proc/{process.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def republish() -> None:
    """The least that an rclpy node can do with a message: publish it again."""
    rclpy.init()
    node = rclpy.create_node("bare")
    publisher = node.create_publisher(SphericalMeasurement, BARE_OUTPUT, _DEPTH)
    node.create_subscription(SphericalMeasurement, BARE_INPUT, publisher.publish, _DEPTH)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    republish()
