"""A single-threaded event loop for one node, in place of rclpy's executor.

The executor builds a wait set and a coroutine for every message, which costs more than a filter
step and grows with the node's services. This loop keeps its wait set, lets a service answer later,
and outlives a callback that raises. It calls the same handles as the executor does; they are alike
from Humble to Kilted.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from itertools import islice
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.session import cause_of


class Loop:
    """Runs the callbacks of a node's subscriptions, timers and services.

    A service's callback may return a `Future` of its response. The callback of a raw subscription
    gets the subscription instead of a message, and takes what it wants with `take`.
    """

    def __init__(self, node: Node, log: Log) -> None:
        self._node = node
        self._log = log
        self._stale = True
        self._wait_set: Any = None
        self._members: list[tuple[Callable[[Any], int], Any]] = []
        self._actions: dict[int, Callable[[], None]] = {}
        node.executor = self  # type: ignore[assignment]

    def add_node(self, node: Node) -> bool:
        """Accept the node. rclpy calls this when the loop becomes its executor."""
        return node is self._node

    def wake(self) -> None:
        """Rebuild the wait set. rclpy calls this when the node gains or loses an entity."""
        self._stale = True

    def spin_once(self, timeout: float) -> None:
        """Wait up to ``timeout`` seconds, and run what is ready."""
        if self._stale:
            self._gather()
        wait_set = self._wait_set
        wait_set.clear_entities()
        for add, handle in self._members:
            add(handle)
        wait_set.wait(int(timeout * 1e9))
        ready = wait_set.get_ready_entities
        for pointer in ready("subscription") + ready("timer") + ready("service"):
            if self._stale:  # The rest may be gone. What is not will be ready next time too.
                break
            self.guard(self._actions[pointer])

    def guard(self, action: Callable[[], Any]) -> None:
        """Run an action, and log what it raises."""
        try:
            action()
        except Exception:
            self._log.error(f"unexpected error: {traceback.format_exc()}", key="unexpected")

    def _gather(self) -> None:
        node = self._node
        subscriptions, timers = list(node.subscriptions), list(node.timers)
        services = list(node.services)
        self._wait_set = wait_set = rclpy_implementation.WaitSet(
            len(subscriptions), 0, len(timers), 0, len(services), 0, node.context.handle
        )
        self._members, self._actions = [], {}
        for entities, add, action in (
            (subscriptions, wait_set.add_subscription, _deliver),
            (timers, wait_set.add_timer, _tick),
            (services, wait_set.add_service, self._serve),
        ):
            for entity in entities:
                self._members.append((add, entity.handle))
                self._actions[entity.handle.pointer] = partial(action, entity)
        self._stale = False

    def _serve(self, service: Any) -> None:
        taken = service.handle.service_take_request(service.srv_type.Request)
        if taken is None or taken[1] is None:
            return
        request, header = taken
        try:
            response = service.callback(request, service.srv_type.Response())
        except Exception as error:
            # rclpy's own services raise too, as on a lifecycle transition that the state lacks.
            text = f"{service.srv_name}: request failed: {cause_of(error)}"
            self._log.warning(text, key=service.srv_name)
            response = service.srv_type.Response()
            if hasattr(response, "message"):
                response.message = str(error)
        if isinstance(response, Future):
            response.add_done_callback(
                lambda done: self.guard(lambda: service.send_response(done.result(), header))
            )
        else:
            service.send_response(response, header)


def take(subscription: Any) -> tuple[Any, dict[str, Any]] | None:
    """Return the oldest waiting message and its delivery details, or None."""
    return subscription.handle.take_message(subscription.msg_type, subscription.raw)


def take_all(subscription: Any, most: int) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield what `take` gives, up to a limit, so that a fast publisher cannot hold the loop."""
    return islice(iter(partial(take, subscription), None), most)


def _deliver(subscription: Any) -> None:
    if subscription.raw:
        subscription.callback(subscription)
    elif taken := take(subscription):
        subscription.callback(taken[0])


def _tick(timer: Any) -> None:
    if timer.is_ready():
        timer.handle.call_timer()
        timer.callback()
