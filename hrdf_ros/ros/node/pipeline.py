"""From the input topics through the tracker to the outputs: the path that every message takes."""

from __future__ import annotations

import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from rclpy.node import Node

from hrdf_ros.errors import InputError
from hrdf_ros.files.messages.decoder import Decoder
from hrdf_ros.files.messages.transform_queue import TransformQueue
from hrdf_ros.ros.message_types import installed_layout
from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.node.outputs import Outputs
from hrdf_ros.ros.node.qos import QosOverrides
from hrdf_ros.ros.node.subscription import Subscription, arrival_time
from hrdf_ros.ros.node.transforms import ContextListener
from hrdf_ros.ros.session import named_well
from hrdf_ros.sensors.measurement import Measurement, UnusableError
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.targets.tracker import TargetTracker
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.tracker import Tracker

_TURN = 0.002  # seconds of work on a backlog before services and timers get their turn
_QUIET = 0.05  # seconds without a message, after which the graph may show why
_OVERLOADED_WAIT = 0.1  # the share of `queue.max_wait` that is allowed under overload


class Pipeline:
    """Feeds the tracker in the order of arrival, and sheds load to stay current.

    Attributes:
        inlet: Each sensor's input, by the sensor's name. Sensors on one topic share it.
        steps, step_seconds, longest_step: The work done so far, for the diagnostics.
    """

    def __init__(self, node: Node, log: Log, qos: QosOverrides, tracker: Tracker) -> None:
        settings = tracker.settings
        self.tracker = tracker
        self.outputs = Outputs(node, qos, settings.output, settings.has_several_targets)
        self.steps = 0
        self.step_seconds = 0.0
        self.longest_step = 0.0
        self._node, self._log = node, log
        self._decoders: dict[str, Decoder] = {}
        self._sensors: dict[Subscription, list[SensorSettings]] = {}
        for group in _by_topic(node, settings.sensor.values()):
            adopt, usual = partial(self._adopt, group), _usual_type(group)
            if usual:
                with suppress(InputError):  # Its `valid` or `stamp` may be for another type.
                    adopt(usual)
            usual = usual if group[0].name in self._decoders else ""
            topic, size = group[0].topic, settings.queue.size
            self._sensors[Subscription(node, log, qos, topic, usual, adopt, size)] = group
        self.inlet = {each.name: inlet for inlet, group in self._sensors.items() for each in group}
        self._overloaded_until = 0.0
        self._unmounted: set[str] = set()
        self._intake = TransformQueue(settings)
        self._context = ContextListener(node, log, settings)

    def open(self) -> None:
        """Start listening."""
        settings = self.tracker.settings
        self._unmounted = {name for name, each in settings.sensor.items() if each.mounting_from_tf}
        self._intake = TransformQueue(settings)
        self._context.open(self._intake)
        for inlet in self._sensors:
            inlet.open()

    def close(self) -> None:
        """Stop listening."""
        for inlet in self._sensors:
            inlet.close()
        self._context.close()
        self._release(None)
        self.outputs.forget()

    def work(self) -> bool:
        """Process waiting messages for one short turn. True if some may be left."""
        end = time.monotonic() + _TURN
        while True:
            oldest = None
            for inlet in self._sensors:
                if inlet.waiting and (oldest is None or inlet.waiting[0] < oldest.waiting[0]):
                    oldest = inlet
            if oldest is None:
                if self._intake.sensors and self._intake.is_waiting:
                    self._release(arrival_time(self._node))
                return False
            now = time.monotonic()
            if now > end:
                return True
            self._step(oldest, now)

    def deliver(self, estimates: Iterable[StampedEstimate]) -> None:
        """Publish what the tracker gave, and log what it has to say."""
        for estimate in estimates:
            self.outputs.publish(estimate)
        if isinstance(self.tracker, TargetTracker):
            for tracks in self.tracker.take_tracks():
                self.outputs.publish_tracks(tracks)
        if self.tracker.notices:
            for key, text in self.tracker.take_notices():
                self._log.warning(text, key=key)

    def watch(self, every_topic: bool) -> None:
        """Follow the publishers of the silent topics, or of all, and count what was given up."""
        now = time.monotonic()
        for inlet, sensors in self._sensors.items():
            if every_topic or now - inlet.last_heard > _QUIET:
                inlet.follow_publishers()
            if count := inlet.take_overload():
                for sensor in sensors:
                    self.tracker.drop(sensor.name, "overload", count)
        self.deliver(())

    def _step(self, inlet: Subscription, now: float) -> None:
        # A burst may use all the time and room there is. Once that has not been enough, the input
        # is too fast for good, and a long queue would only make every estimate late.
        max_wait = self.tracker.settings.queue.max_wait
        if inlet.is_full:
            self._overloaded_until = now + max_wait
        allowed = max_wait * _OVERLOADED_WAIT if now < self._overloaded_until else max_wait
        if now - inlet.waiting[0].queued > allowed:
            inlet.drop_older_than(now - max_wait * _OVERLOADED_WAIT)
            self._overloaded_until = now + max_wait
        _, _, arrival, data = inlet.waiting.popleft()
        for sensor in self._sensors[inlet]:
            decoder = self._decoders[sensor.name]
            if decoder.settings is not self.tracker.settings:
                self._adopt(self._sensors[inlet], inlet.message_type)
                decoder = self._decoders[sensor.name]
            try:
                measurement = decoder.decode(data, arrival)
            except UnusableError as error:
                self.tracker.drop(sensor.name, error.reason)
                continue
            if sensor.name in self._intake.sensors:
                self._intake.add(measurement)
                self._release(arrival)
            else:
                self._process(measurement)
        seconds = time.monotonic() - now
        self.steps += 1
        self.step_seconds += seconds
        self.longest_step = max(self.longest_step, seconds)

    def _adopt(self, sensors: list[SensorSettings], message_type: str) -> None:
        layout, settings = installed_layout(message_type), self.tracker.settings
        self._decoders |= {each.name: Decoder(layout, settings, each.name) for each in sensors}

    def _release(self, now: int | None) -> None:
        for measurement in self._intake.release(now):
            self._process(measurement)

    def _process(self, measurement: Measurement) -> None:
        if measurement.sensor in self._unmounted:
            self._mount(measurement)
        self.deliver(self.tracker.process(measurement))

    def _mount(self, measurement: Measurement) -> None:
        settings, name = self.tracker.settings, measurement.sensor
        frame, rotation = self._intake.mounting(measurement)
        if rotation is not None:
            self.tracker.set_mounting(name, rotation)
            self._log.info(f"{name}: tf gave {frame} in {settings.frame_id}")
            self._unmounted.remove(name)
            if not (self._unmounted or settings.fixed_frame_id):
                self._context.close(cameras=False)


def _by_topic(node: Node, sensors: Iterable[SensorSettings]) -> Iterable[list[SensorSettings]]:
    groups: dict[str, list[SensorSettings]] = {}
    taken = {"/clock", "/diagnostics", *(publisher.topic_name for publisher in node.publishers)}
    for sensor in sensors:
        with named_well(sensor.topic, f"{sensor.name}.topic"):
            topic = node.resolve_topic_name(sensor.topic)
        if topic in taken:
            raise InputError(f"{sensor.name}.topic: {topic} is one of the node's own topics")
        groups.setdefault(topic, []).append(sensor)
    return groups.values()


def _usual_type(sensors: list[SensorSettings]) -> str:
    """The first type that suits them all; empty if paths may lead into any."""
    if any(sensor.fields.value for sensor in sensors):
        return ""
    first, last = sensors[0], sensors[-1]
    types = [
        name
        for name in first.kind.messages
        if all(name in sensor.kind.messages for sensor in sensors)
    ]
    if not types:
        raise InputError(
            f"{last.name}.topic: {first.name} reads {first.topic} too, "
            "and no message type suits them both"
        )
    return types[0]
