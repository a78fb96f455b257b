"""One input topic: its subscriptions, and the bounded queue between them and the filter."""

from __future__ import annotations

import time
from collections import OrderedDict, deque
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from hrdf_ros.errors import InputError
from hrdf_ros.ros.message_types import message_class
from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.node.loop import take
from hrdf_ros.ros.node.qos import QosOverrides

_NO_PUBLISHER = "it has no publisher"


def arrival_time(node: Node) -> int:
    """The node's clock in nanoseconds; or the system's, while a simulated one has no source."""
    now: int = node.get_clock().handle.get_now().nanoseconds  # quicker than `now()`
    return now if now or node.count_publishers("/clock") else time.time_ns()


class Delivery(NamedTuple):
    """A message that waits for the filter. It stays serialized, so dropping it is cheap."""

    received: int  # when DDS got it, in wall-clock nanoseconds: the order across topics
    queued: float  # when it joined the queue, in monotonic seconds
    arrival: int  # when it came by the node's clock, in nanoseconds
    data: bytes


class Subscription:
    """Hears a topic whatever its publishers' reliability, in any type that its sensors can read.

    A reliable subscription loses nothing but is deaf to a best-effort publisher. So that one comes
    first, and a best-effort twin joins it while the graph shows such a publisher.

    Args:
        usual_type: The type to listen for until the graph shows another. Empty: none.
        adopt: Prepares to read a type from now on, or raises an InputError that says why not.

    Attributes:
        received: How many messages DDS delivered.
        lost: How many it did not, as far as that can be told.
        problem: Why nothing can arrive, where the graph shows a cause.
    """

    def __init__(
        self,
        node: Node,
        log: Log,
        qos: QosOverrides,
        topic: str,
        usual_type: str,
        adopt: Callable[[str], None],
        queue_size: int,
    ) -> None:
        self.topic = node.resolve_topic_name(topic)
        self.message_type = usual_type
        self.waiting: deque[Delivery] = deque()
        self.received = 0
        self.last_heard = time.monotonic()
        self.lost = 0
        self.problem = _NO_PUBLISHER
        self._node, self._log, self._name = node, log, topic
        self._adopt = adopt
        self._refused: dict[str, str] = {}
        self._queue_size = queue_size
        self._profile = qos.profile(topic, "subscription", queue_size)
        self._adapts = qos.adapts(topic)
        self._subscription: Any = None
        self._twin: Any = None
        self._seen: OrderedDict[tuple[int, int], None] = OrderedDict()
        self._gaps = _GapCounter()
        self._overload = 0

    @property
    def is_full(self) -> bool:
        """Whether the next message would push the oldest out."""
        return len(self.waiting) == self._queue_size

    @property
    def counts_losses(self) -> bool:
        """Whether `lost` can grow: there is one publisher, and its messages come numbered."""
        return self._gaps.counts

    def open(self) -> None:
        """Subscribe."""
        self._subscription = self._subscribe(self._profile) if self.message_type else None
        self.last_heard = time.monotonic()
        self._gaps = _GapCounter()

    def close(self) -> None:
        """Unsubscribe, and forget what waits."""
        for subscription in (self._subscription, self._twin):
            if subscription is not None:
                self._node.destroy_subscription(subscription)
        self._subscription = self._twin = None
        self.waiting.clear()
        self._seen.clear()

    def drop_older_than(self, moment: float) -> None:
        """Give up what was queued before a monotonic time, but for the newest message."""
        while len(self.waiting) > 1 and self.waiting[0].queued < moment:
            self.waiting.popleft()
            self._overload += 1

    def take_overload(self) -> int:
        """How many messages the queue has given up since the last call."""
        count, self._overload = self._overload, 0
        return count

    def follow_publishers(self) -> None:
        """Adapt to the type and the reliability that the topic's publishers have now."""
        publishers = self._node.get_publishers_info_by_topic(self._name)  # which it remaps
        self.lost += self._gaps.settle(len(publishers))
        types = {publisher.topic_type for publisher in publishers}
        if self.message_type not in types and not self.waiting:
            self._change_type(sorted(types - self._refused.keys()))
        offers = [each.qos_profile for each in publishers if each.topic_type == self.message_type]
        best_effort = any(offer.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers)
        if best_effort and self._adapts and self._twin is None:
            profile = copy(self._profile)
            profile.reliability = ReliabilityPolicy.BEST_EFFORT
            self._twin = self._subscribe(profile)
            self._log.info(f"{self.topic}: now hearing best-effort publishers too")
        if not publishers:
            self.problem = _NO_PUBLISHER
        elif types <= self._refused.keys():
            self.problem = "; ".join(self._refused[name] for name in sorted(types))
        else:
            self.problem = self._conflict(offers)

    def _change_type(self, offered: list[str]) -> None:
        for name in offered:
            try:
                self._adopt(name)
            except InputError as error:
                self._refused[name] = f"it carries {name}, but {error}"
                self._log.error(f"{self.topic}: {self._refused[name]}")
                continue
            self.close()
            self.message_type = name
            self.open()
            self._log.info(f"{self.topic}: reading {name}")
            return

    def _conflict(self, offers: list[QoSProfile]) -> str:
        wanted = self._profile
        if (
            not self._adapts
            and wanted.reliability == ReliabilityPolicy.RELIABLE
            and any(offer.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers)
        ):
            return "its publisher is best_effort, but a QoS override asks for reliable"
        if wanted.durability == DurabilityPolicy.TRANSIENT_LOCAL and any(
            offer.durability == DurabilityPolicy.VOLATILE for offer in offers
        ):
            return "its publisher is volatile, but a QoS override asks for transient_local"
        return ""

    def _subscribe(self, profile: QoSProfile) -> Any:
        return self._node.create_subscription(
            message_class(self.message_type), self._name, self._drain, profile, raw=True
        )

    def _drain(self, subscription: Any) -> None:
        now, waiting = time.monotonic(), self.waiting
        # The time at which DDS got a message keeps a backlog spread out, but it is the system's.
        clock: Any = self._node.get_clock()
        simulated = arrival_time(self._node) if clock.ros_time_is_active else None
        for _ in range(self._queue_size):
            taken = take(subscription)
            if taken is None:
                break
            data, details = taken
            if self._twin is not None and self._is_repeat(data, details["source_timestamp"]):
                continue
            self.received += 1
            self.last_heard = now
            self._gaps.add(details.get("publication_sequence_number"))
            if len(waiting) == self._queue_size:
                waiting.popleft()
                self._overload += 1
            received = details["received_timestamp"] or time.time_ns()
            arrival = received if simulated is None else simulated
            waiting.append(Delivery(received, now, arrival, data))

    def _is_repeat(self, data: bytes, sent: int) -> bool:
        """Both subscriptions hear a reliable publisher. Its time of sending marks each message."""
        key = (sent, hash(data))
        if key in self._seen:
            del self._seen[key]
            return True
        self._seen[key] = None
        if len(self._seen) > 2 * self._profile.depth:
            self._seen.popitem(last=False)
        return False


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
        """The holes since the last call."""
        holes = self._holes if self._trusted and publishers <= 1 else 0
        self.counts = publishers == 1 and self._last is not None
        if publishers != 1:
            self._last = None
        self._holes, self._trusted = 0, publishers <= 1
        return holes
