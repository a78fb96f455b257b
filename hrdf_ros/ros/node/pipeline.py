"""From the input topics through the tracker to the outputs: the path that every message takes."""

from __future__ import annotations

import time
from collections.abc import Iterable
from contextlib import suppress

from rclpy.node import Node

from hrdf_ros.errors import InputError
from hrdf_ros.files.messages.messages import IMU
from hrdf_ros.files.messages.transform_queue import TransformQueue
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.ros.node.imu import oriented
from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.node.outputs import Outputs
from hrdf_ros.ros.node.qos import QosOverrides
from hrdf_ros.ros.node.subscription import Subscription, arrival_time
from hrdf_ros.ros.node.transforms import TransformListener
from hrdf_ros.ros.session import resolved
from hrdf_ros.sensors.measurement import Measurement, UnusableError
from hrdf_ros.settings.checked import Settings
from hrdf_ros.targets.tracker import TargetTracker, make_tracker
from hrdf_ros.tracking.estimates import StampedEstimate

_TURN = 0.002  # seconds of work on a backlog before services and timers get their turn
_QUIET = 0.05  # seconds without a message, after which the graph may show why
_OVERLOADED_WAIT = 0.1  # the share of `queue.max_wait` that is allowed under overload


class Pipeline:
    """Feeds the tracker in the order of arrival, and sheds load to stay current.

    Attributes:
        tracker: The tracker. A change of settings may replace it.
        subscription: Each sensor's input, by the sensor's name. Sensors on one topic share it.
        is_open: Whether it listens.
        steps, step_seconds, longest_step: The work done so far, for the diagnostics.
    """

    def __init__(
        self, node: Node, log: Log, qos: QosOverrides, settings: Settings, noise: NoiseSet | None
    ) -> None:
        self.tracker = make_tracker(settings, noise)
        self.is_open = False
        self.steps, self.step_seconds, self.longest_step = 0, 0.0, 0.0
        self._node, self._log = node, log
        groups: dict[str, list[str]] = {}
        for name, sensor in settings.sensor.items():
            groups.setdefault(resolved(node, sensor.topic, f"{name}.topic"), []).append(name)
        self.outputs = Outputs(node, qos, settings)
        self._subscriptions = [Subscription(node, log, qos, settings, g) for g in groups.values()]
        self.subscription = {name: each for each in self._subscriptions for name in each.sensors}
        self._overloaded_until = 0.0
        self._unmounted: set[str] = set()
        self._queue = TransformQueue(settings)
        self._listener = TransformListener(node, log, settings)

    def open(self) -> None:
        """Start listening."""
        self._open_transforms()
        for subscription in self._subscriptions:
            subscription.open()
        self.is_open = True

    def close(self) -> None:
        """Stop listening."""
        self.is_open = False
        for subscription in self._subscriptions:
            subscription.close()
        self._close_transforms()

    def reconfigure(self, settings: Settings, noise: NoiseSet | None) -> None:
        """Go on under other settings, or raise an InputError and change nothing."""
        old, new = self.tracker, make_tracker(settings, noise)
        listener = TransformListener(self._node, self._log, settings)
        plans = [each.plan(settings) for each in self._subscriptions]
        self.outputs.configure(settings)  # the last that can fail
        for subscription, plan in zip(self._subscriptions, plans, strict=True):
            subscription.adopt(settings, *plan)
        if old.settings.keeps_track(settings):
            old.reconfigure(settings, noise)
            self._queue.settings = settings
            return
        self._close_transforms()
        old.reset()
        new.counts.update(old.counts)
        new.resets.update(old.resets)
        self.tracker, self._listener = new, listener
        if self.is_open:
            self._open_transforms()
        self._log.info("the track starts again, as it was formed under the old settings")

    def work(self) -> bool:
        """Process waiting messages for one short turn, and tell whether some may be left."""
        end = time.monotonic() + _TURN
        while True:
            oldest = None
            for each in self._subscriptions:
                if each.waiting and (oldest is None or each.waiting[0] < oldest.waiting[0]):
                    oldest = each
            if oldest is None:
                if self._queue.sensors and self._queue.is_waiting:
                    self._release(arrival_time(self._node))
                return False
            now = time.monotonic()
            if now > end:
                return True
            self._step(oldest, now)

    def catch_up(self) -> None:
        """Finish the messages that came before a request, so that it acts after them."""
        while self.work():
            pass

    def deliver(self, estimates: Iterable[StampedEstimate]) -> None:
        """Publish what the tracker gave, and log its warnings."""
        for estimate in estimates:
            self.outputs.publish(estimate)
        if isinstance(self.tracker, TargetTracker):
            for tracks in self.tracker.take_tracks():
                self.outputs.publish_tracks(tracks)
        if self.tracker.notices:
            for key, text in self.tracker.take_notices():
                self._log.warning(text, key=key)

    def follow_publishers(self, every_topic: bool) -> None:
        """Adapt to the publishers of the silent topics, or of all, and count what was shed."""
        now = time.monotonic()
        for subscription in self._subscriptions:
            if every_topic or now - subscription.last_heard > _QUIET:
                subscription.follow_publishers()
            shed, subscription.shed = subscription.shed, 0
            for name in subscription.sensors if shed else ():
                self.tracker.drop(name, "overload", shed)
        self._listener.follow_publishers()
        self.deliver(())

    def _step(self, subscription: Subscription, now: float) -> None:
        # A burst may use all the time and room there is. Once that has not been enough, the input
        # is too fast for good, and a long queue would only make every estimate late.
        max_wait, waiting = self.tracker.settings.queue.max_wait, subscription.waiting
        if len(waiting) == waiting.maxlen:
            self._overloaded_until = now + max_wait
        allowed = max_wait * _OVERLOADED_WAIT if now < self._overloaded_until else max_wait
        if now - waiting[0].queued > allowed:
            subscription.drop_older_than(now - max_wait * _OVERLOADED_WAIT)
            self._overloaded_until = now + max_wait
        _, _, arrival, data = waiting.popleft()
        for decoder in subscription.decoders:
            try:
                measurement = decoder.decode(data, arrival)
            except UnusableError as error:
                self.tracker.drop(decoder.name, error.reason)
                continue
            if decoder.name in self._queue.sensors:
                self._queue.add(measurement)
                self._release(arrival)
            elif decoder.name == self.outputs.imu and subscription.message_type == IMU:
                self._process_imu(measurement, data)
            else:
                self._process(measurement)
        seconds = time.monotonic() - now
        self.steps += 1
        self.step_seconds += seconds
        self.longest_step = max(self.longest_step, seconds)

    def _process(self, measurement: Measurement) -> None:
        if measurement.sensor in self._unmounted:
            self._mount(measurement)
        self.deliver(self.tracker.process(measurement))

    def _process_imu(self, measurement: Measurement, data: bytes) -> None:
        tracker, name = self.tracker, measurement.sensor
        fused = tracker.counts[name].fused
        self._process(measurement)
        if tracker.counts[name].fused > fused and (publishers := self.outputs.imu_publishers()):
            with suppress(InputError, UnusableError):  # There may be no estimate yet.
                message = oriented(data, measurement, tracker.sensor(name), tracker)
                for publisher in publishers:
                    publisher.publish(message)

    def _open_transforms(self) -> None:
        settings = self.tracker.settings
        self._unmounted = {name for name, each in settings.sensor.items() if each.mounting_from_tf}
        self._queue = TransformQueue(settings)
        self._listener.open(self._queue)

    def _close_transforms(self) -> None:
        self._listener.close()
        self._release(None)
        self.outputs.forget()

    def _release(self, now: int | None) -> None:
        for measurement in self._queue.release(now):
            self._process(measurement)

    def _mount(self, measurement: Measurement) -> None:
        settings, name = self.tracker.settings, measurement.sensor
        frame, rotation = self._queue.mounting(measurement)
        if rotation is not None:
            self.tracker.set_mounting(name, rotation)
            self._log.info(f"{name}: tf gave {frame} in {settings.frame_id}")
            self._unmounted.remove(name)
            if not (self._unmounted or settings.fixed_frame_id):
                self._listener.close(cameras=False)
