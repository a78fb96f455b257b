"""Publish recorded messages at their own pace, with ``/clock``."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from hrdf_ros.ros.node.transforms import STATIC_QOS
from hrdf_ros.ros.session import resolved, session
from hrdf_ros.sensors.measurement import LAST_STAMP, SECOND

# A longer jump is a wild stamp or a break in the recording, and nobody wants to sit through it.
LONGEST_PAUSE = 60 * SECOND
_LONGEST_DELAY = SECOND  # A message further behind than this begins a new stretch of time.
_CLOCK_PERIOD = 0.01  # seconds between ticks of /clock during a pause
_DEPTH = 4000
_DISCOVERY = 0.5  # seconds for the first subscriber's other topics to connect as well


class Player:
    """The publishers of a recording's topics. Make it with `open_player`.

    Attributes:
        published: How many messages have gone out.
        skipped_pauses: How many silences were longer than `LONGEST_PAUSE`.
    """

    def __init__(self, node: Node, classes: Mapping[str, Any], clock: bool) -> None:
        self.published = 0
        self.skipped_pauses = 0
        self._publishers = {}
        for topic, message_class in classes.items():
            qos = STATIC_QOS if resolved(node, topic).endswith("tf_static") else _DEPTH
            self._publishers[topic] = node.create_publisher(message_class, topic, qos)
        self._clock = node.create_publisher(Clock, "/clock", 10) if clock else None
        self._tick = Clock()

    def wait_for_subscriber(self, topics: Collection[str], seconds: float) -> bool:
        """Tell whether someone listens to one of these topics within this time."""
        deadline = time.monotonic() + seconds
        while not any(self._publishers[topic].get_subscription_count() for topic in topics):
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.02)
        time.sleep(_DISCOVERY)
        return True

    def play(self, messages: Iterable[tuple[str, int, Any]], rate: float) -> None:
        """Publish each topic, time of recording and message or its bytes when it is due."""
        position = None  # the time of the recording that has been reached
        due = time.monotonic()  # and when, by the wall clock
        for topic, recorded, message in messages:
            if position is None or not -_LONGEST_DELAY <= recorded - position <= LONGEST_PAUSE:
                self.skipped_pauses += position is not None and recorded > position
                position = recorded
                self._set_clock(position)
            elif recorded > position:
                due += (recorded - position) / SECOND / rate
                self._pause(due, recorded, rate)
                position = recorded
                self._set_clock(position)
            self._publishers[topic].publish(message)
            self.published += 1

    def flush(self) -> None:
        """Give reliable subscribers time to fetch what they have missed."""
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=5))

    def _pause(self, due: float, recorded: int, rate: float) -> None:
        while (left := due - time.monotonic()) > 2.0 * _CLOCK_PERIOD:
            time.sleep(_CLOCK_PERIOD)
            self._set_clock(recorded - round((left - _CLOCK_PERIOD) * rate * SECOND))
        time.sleep(max(left, 0.0))

    def _set_clock(self, now: int) -> None:
        if self._clock is not None and 0 <= now <= LAST_STAMP:
            self._tick.clock.sec, self._tick.clock.nanosec = divmod(now, SECOND)
            self._clock.publish(self._tick)


@contextmanager
def open_player(
    classes: Mapping[str, Any], clock: bool, ros_arguments: Sequence[str] = ()
) -> Iterator[Player]:
    """Join the ROS network as ``hrdf_play``, with a publisher of each topic's class."""
    with session(ros_arguments):
        node = rclpy.create_node("hrdf_play", start_parameter_services=False)
        try:
            yield Player(node, classes, clock)
        finally:
            node.destroy_node()
