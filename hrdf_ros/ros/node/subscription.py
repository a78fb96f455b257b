"""One input topic: its subscriptions, and the bounded queue between them and the filter."""

from __future__ import annotations

import time
from collections import OrderedDict, deque
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from hrdf_ros.errors import InputError
from hrdf_ros.files.messages.decoder import Decoder
from hrdf_ros.ros.message_types import installed_layout, message_class
from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.node.loop import take_all
from hrdf_ros.ros.node.qos import LATCHED, QosOverrides, is_latched
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import SensorSettings

_NO_PUBLISHER = "it has no publisher"
_BEST_EFFORT = ReliabilityPolicy.BEST_EFFORT


def arrival_time(node: Node) -> int:
    """Return the node's time in nanoseconds; the system's while a simulated clock has no source."""
    now: int = node.get_clock().handle.get_now().nanoseconds  # quicker than `now()`
    return now if now or node.count_publishers("/clock") else time.time_ns()


class Delivery(NamedTuple):
    """A message that waits for the filter. It stays serialized, so dropping it is cheap."""

    received: int  # when DDS got it, in wall-clock nanoseconds: the order across topics
    queued: float  # when it joined the queue, in monotonic seconds
    arrival: int  # when it came by the node's clock, in nanoseconds
    data: bytes


class Subscription:
    """Hears a topic whatever its publishers' QoS, in any type that its sensors can read.

    A reliable, volatile subscription loses nothing, but is deaf to a best-effort publisher and to
    what was latched before it. So a second one joins it once the graph shows such a publisher.

    Attributes:
        sensors: The names of the sensors that read the topic.
        message_type: The type that it listens for; empty until the graph shows one that suits.
        decoders: A decoder of that type for each sensor.
        received: How many messages DDS delivered.
        lost: How many it did not, as far as that can be told.
        shed: How many the queue has given up, since the pipeline last counted them.
        problem: Why nothing can arrive, where the graph shows a cause.
    """

    def __init__(
        self, node: Node, log: Log, qos: QosOverrides, settings: Settings, sensors: list[str]
    ) -> None:
        self._node, self._log, self._name = node, log, settings.sensor[sensors[0]].topic
        self.sensors, self.topic = sensors, node.resolve_topic_name(self._name)
        self.waiting: deque[Delivery] = deque(maxlen=settings.queue.size)
        self.received = self.lost = self.shed = 0
        self.last_heard = time.monotonic()
        self.problem = _NO_PUBLISHER
        self.message_type = ""
        self._profile = qos.profile(self._name, "subscription", settings.queue.size)
        self._adapts = qos.adapts(self._name)
        self._is_open = False
        self._readers: dict[str, Any] = {}  # under "main", "best_effort" and "latched"
        self._seen: OrderedDict[tuple[int, int], None] = OrderedDict()
        self.gaps = _GapCounter()
        self.adopt(settings, *self.plan(settings))

    def plan(self, settings: Settings) -> tuple[str, list[Decoder]]:
        """Choose a type and its decoders. Raise an InputError if what arrives cannot be read."""
        publishers = self._node.get_publishers_info_by_topic(self._name)
        if any(each.topic_type == self.message_type for each in publishers):
            return self.message_type, self._decoders(settings, self.message_type)
        if usual := _usual_type([settings.sensor[name] for name in self.sensors]):
            with suppress(InputError):  # Its `valid` or `stamp` may be for another type.
                return usual, self._decoders(settings, usual)
        return "", []

    def adopt(self, settings: Settings, message_type: str, decoders: list[Decoder]) -> None:
        """Read the topic from now on as `plan` has chosen."""
        self._settings, self.decoders = settings, decoders
        self._refused: dict[str, str] = {}
        is_new, self.message_type = message_type != self.message_type, message_type
        if is_new and self._is_open:
            self.close()
            self.open()

    def open(self) -> None:
        """Subscribe."""
        if self.message_type:
            self._subscribe("main", self._profile)
        self._is_open, self._has_heard = True, False
        self.last_heard = time.monotonic()
        self.gaps = _GapCounter()

    def close(self) -> None:
        """Unsubscribe, and forget what waits."""
        while self._readers:
            self._node.destroy_subscription(self._readers.popitem()[1])
        self._is_open = False
        self.waiting.clear()
        self._seen.clear()

    def drop_older_than(self, moment: float) -> None:
        """Give up what was queued before a monotonic time, but for the newest message."""
        while len(self.waiting) > 1 and self.waiting[0].queued < moment:
            self.waiting.popleft()
            self.shed += 1

    def follow_publishers(self) -> None:
        """Adapt to the type and the QoS that the topic's publishers have now."""
        publishers = self._node.get_publishers_info_by_topic(self._name)  # which it remaps
        self.lost += self.gaps.settle(len(publishers))
        types = {publisher.topic_type for publisher in publishers}
        if self.message_type not in types and not self.waiting:
            self._change_type(sorted(types - self._refused.keys()))
        offers = [each for each in publishers if each.topic_type == self.message_type]
        best_effort = any(each.qos_profile.reliability == _BEST_EFFORT for each in offers)
        if best_effort and self._adapts and "best_effort" not in self._readers:
            self._subscribe("best_effort", self._profile, _BEST_EFFORT)
            self._log.info(f"{self.topic}: now hearing best-effort publishers too")
        is_waiting = not self._has_heard and self._profile.durability != LATCHED.durability
        if is_waiting and "latched" not in self._readers and any(map(is_latched, offers)):
            self._subscribe("latched", LATCHED, _BEST_EFFORT if best_effort else None)
        elif self._has_heard and "latched" in self._readers:
            self._node.destroy_subscription(self._readers.pop("latched"))
        if not publishers:
            self.problem = _NO_PUBLISHER
        elif types <= self._refused.keys():
            self.problem = "; ".join(self._refused[name] for name in sorted(types))
        elif best_effort and not self._adapts and self._profile.reliability != _BEST_EFFORT:
            self.problem = "its publisher is best_effort, but a QoS override asks for reliable"
        elif self._profile.durability == LATCHED.durability and not all(map(is_latched, offers)):
            self.problem = "its publisher is volatile, but a QoS override asks for transient_local"
        else:
            self.problem = ""

    def _decoders(self, settings: Settings, message_type: str) -> list[Decoder]:
        return [Decoder(installed_layout(message_type), settings, name) for name in self.sensors]

    def _change_type(self, offered: list[str]) -> None:
        for name in offered:
            try:
                self.adopt(self._settings, name, self._decoders(self._settings, name))
            except InputError as error:
                self._refused[name] = f"it carries {name}, but {error}"
                self._log.error(f"{self.topic}: {self._refused[name]}")
            else:
                return self._log.info(f"{self.topic}: reading {name}")

    def _subscribe(self, role: str, profile: QoSProfile, reliability: Any = None) -> None:
        profile = copy(profile)
        profile.reliability = reliability or profile.reliability
        self._readers[role] = self._node.create_subscription(
            message_class(self.message_type), self._name, self._drain, profile, raw=True
        )

    def _drain(self, reader: Any) -> None:
        now, waiting = time.monotonic(), self.waiting
        is_stored = reader is self._readers.get("latched")
        if is_stored:  # What was latched is old news once anything newer has come.
            self._drain(self._readers["main"])
        # The time at which DDS got a message keeps a backlog spread out, but it is the system's.
        clock: Any = self._node.get_clock()
        simulated = arrival_time(self._node) if clock.ros_time_is_active else None
        for data, details in take_all(reader, self._settings.queue.size):
            if is_stored and self._has_heard:
                continue
            self._has_heard |= not is_stored
            if len(self._readers) > 1 and self._is_repeat(data, details["source_timestamp"]):
                continue
            self.received += 1
            self.last_heard = now
            self.gaps.add(None if is_stored else details.get("publication_sequence_number"))
            self.shed += len(waiting) == waiting.maxlen
            received = details["received_timestamp"] or time.time_ns()
            arrival = received if simulated is None else simulated
            waiting.append(Delivery(received, now, arrival, data))

    def _is_repeat(self, data: bytes, sent: int) -> bool:
        """Tell whether another reader has had a message, by its time of sending."""
        key = (sent, hash(data))
        if key in self._seen:
            del self._seen[key]
            return True
        self._seen[key] = None
        if len(self._seen) > 2 * self._profile.depth:
            self._seen.popitem(last=False)
        return False


def _usual_type(sensors: list[SensorSettings]) -> str:
    """Return the first type that suits them all; empty if paths may lead into any."""
    if any(sensor.fields.value for sensor in sensors):
        return ""
    first = sensors[0]
    for name in first.kind.messages:
        if all(name in sensor.kind.messages for sensor in sensors):
            return name
    cause = f"{first.name} reads {first.topic} too, and no message type suits them both"
    raise InputError(cause, place=f"{sensors[-1].name}.topic")


class _GapCounter:
    """Counts the holes in a publisher's sequence numbers.

    rclpy does not say who sent a message, so holes count only while there is one publisher.
    Humble and Cyclone DDS have no sequence numbers.
    """

    def __init__(self) -> None:
        self._last: int | None = None
        self._holes = 0
        self._trusted = True
        self.counts = False

    def add(self, number: int | None) -> None:
        if number is not None and self._last is not None:
            self._holes += number - self._last - 1
            self._trusted &= number > self._last
        self._last = number

    def settle(self, publishers: int) -> int:
        """Return the holes since the last call."""
        holes = self._holes if self._trusted and publishers <= 1 else 0
        self.counts = publishers == 1 and self._last is not None
        if publishers != 1:
            self._last = None
        self._holes, self._trusted = 0, publishers <= 1
        return holes
