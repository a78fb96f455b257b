"""A private ROS network on this host: start nodes as processes, and talk to them.

The demo, the tests and the benchmarks use it. No packet leaves the loopback interface.
"""

from __future__ import annotations

import importlib.util
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import rclpy
from lifecycle_msgs.srv import GetState
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile

PATIENCE = 60.0  # seconds; only a failure waits this long
NODE_COMMAND = (sys.executable, "-m", "hrdf_ros.ros.main")
_DEPTH = 4000


class Process:
    """A child process whose output is kept."""

    def __init__(self, command: Sequence[str | Path], folder: Path | None = None) -> None:
        self._output = tempfile.TemporaryFile("a+b")  # noqa: SIM115 (`close` closes it)
        self.popen = subprocess.Popen(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=subprocess.STDOUT,
        )

    @property
    def output(self) -> str:
        """All that it has printed so far."""
        file = self._output.fileno()
        return os.pread(file, os.fstat(file).st_size, 0).decode(errors="replace")

    @property
    def alive(self) -> bool:
        """Whether it still runs."""
        return self.popen.poll() is None

    def stop(self, how: signal.Signals = signal.SIGINT) -> int:
        """End it as Ctrl-C does, or by force if that fails. Returns its exit status."""
        self.popen.send_signal(how)
        try:
            return self.popen.wait(15.0)
        except subprocess.TimeoutExpired:
            self.popen.kill()
            return self.popen.wait()

    def close(self) -> None:
        """Stop it and forget its output."""
        self.stop()
        self._output.close()


class Loopback:
    """A ROS domain of its own, with a client node in it. Use it in a ``with`` statement.

    While it is open, the environment names that domain, so every child process joins it. Callbacks
    run only inside `wait_for`, `spin` and the methods that wait.
    """

    def __init__(self) -> None:
        self._cleanup = ExitStack()
        self._processes: list[Process] = []
        self._clients: dict[str, Any] = {}

    def __enter__(self) -> Loopback:
        with ExitStack() as cleanup:
            _set_environment(cleanup, _private_environment(_claim_domain(cleanup)))
            context = rclpy.Context()
            rclpy.init(args=[], context=context)
            cleanup.callback(context.try_shutdown)
            self.node = rclpy.create_node(
                "hrdf_client", context=context, start_parameter_services=False, enable_rosout=False
            )
            cleanup.callback(self.node.destroy_node)
            self._executor = SingleThreadedExecutor(context=context)
            self._executor.add_node(self.node)
            cleanup.callback(self._executor.shutdown)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def create_node(self, name: str) -> Any:
        """Make a further node, whose publishers end with the domain and not some time after it."""
        node = rclpy.create_node(name, context=self.node.context)
        self._cleanup.callback(node.destroy_node)
        return node

    def start(self, command: Sequence[str | Path], folder: Path | None = None) -> Process:
        """Start any command in this domain. It is stopped at the end."""
        process = Process(command, folder)
        self._cleanup.callback(process.close)
        self._processes.append(process)
        return process

    def start_node(
        self,
        parameters: Mapping[str, Any] | None = None,
        params_file: Path | str | None = None,
        *,
        name: str = "/hrdf",
        arguments: Sequence[str] = (),
    ) -> Process:
        """Start `hrdf_node` under a full name, and wait until it says that it is ready."""
        namespace, _, base = name.rpartition("/")
        command = [*NODE_COMMAND, "--ros-args", "-r", f"__node:={base}"]
        command += ["-r", f"__ns:={namespace or '/'}", *arguments]
        if params_file is not None:
            command += ["--params-file", str(params_file)]
        for key, value in (parameters or {}).items():
            command += ["-p", f"{key}:={json.dumps(value)}"]
        process = self.start(command)
        self.wait_for(lambda: "]: ready" in process.output or not process.alive, f"{name} to start")
        if not process.alive:
            raise RuntimeError(f"{name} did not start: {process.output}")
        return process

    def publisher(self, message_class: type, topic: str, qos: QoSProfile | int = _DEPTH) -> Any:
        """Return a publisher, once someone listens to it."""
        publisher = self.node.create_publisher(message_class, topic, qos)
        self.wait_for(publisher.get_subscription_count, f"a subscriber to {topic}")
        return publisher

    def listen(self, message_class: type, topic: str, qos: QoSProfile | int = _DEPTH) -> list[Any]:
        """Return a list that collects a topic's messages, once the topic has a publisher.

        If that is a `hrdf_node`, the list misses nothing that it publishes from now on.
        """
        messages: list[Any] = []
        self.node.create_subscription(message_class, topic, messages.append, qos)
        self.wait_for(lambda: self.node.count_publishers(topic), f"a publisher of {topic}")
        self._greet_nodes()
        return messages

    def request(self, service_class: Any, name: str, **fields: Any) -> Any:
        """Send a request with these fields, and return the future of its response."""
        is_new = name not in self._clients
        if is_new:
            self._clients[name] = self.node.create_client(service_class, name)
        client = self._clients[name]
        self.wait_for(client.service_is_ready, f"the service {name}")
        if is_new:
            self._greet_nodes()
        return client.call_async(service_class.Request(**fields))

    def call(self, service_class: Any, name: str, **fields: Any) -> Any:
        """Send a request with these fields, and return its response."""
        future = self.request(service_class, name, **fields)
        self.wait_for(future.done, f"an answer from {name}")
        return future.result()

    def wait_for(self, condition: Callable[[], Any], what: str, timeout: float = PATIENCE) -> Any:
        """Receive until the condition gives something true, and return that."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            if time.monotonic() > deadline:
                outputs = "".join(process.output[-3000:] for process in self._processes)
                raise TimeoutError(f"waited {timeout:g} s for {what}\n{outputs}")
            self._executor.spin_once(0.02)
        return result

    def spin(self, seconds: float) -> None:
        """Receive for a while."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0.0:
            self._executor.spin_once(left)

    def _greet_nodes(self) -> None:
        """Wait until every managed node knows of all that this side listens to.

        That we have discovered a node does not mean that it has discovered us, and until it has,
        its messages and responses go nowhere. DDS announces readers in order, so a response to a
        new client shows that all older readers are known.
        """
        for name, _ in self.node.get_service_names_and_types():
            if name.endswith("/get_state"):
                client = self.node.create_client(GetState, name)
                self.wait_for(partial(self._is_answered_or_gone, client), f"an answer from {name}")
                self.node.destroy_client(client)

    def _is_answered_or_gone(self, client: Any) -> bool:
        if not client.service_is_ready():
            events = client.srv_name.replace("/get_state", "/transition_event")
            return not self.node.count_publishers(events)
        future = client.call_async(GetState.Request())
        deadline = time.monotonic() + 0.5
        self.wait_for(lambda: future.done() or time.monotonic() > deadline, "half a second")
        return bool(future.done())


def _claim_domain(cleanup: ExitStack) -> int:
    """Claim a domain id that no other `Loopback` holds, and that avoids the ephemeral ports."""
    for offset in range(60):
        domain = 40 + (os.getpid() + offset) % 60
        claim = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            # A domain's 250 ports start at 7400 + 250 * id, and DDS leaves the sixth unused.
            claim.bind(("127.0.0.1", 7405 + 250 * domain))
        except OSError:
            claim.close()
        else:
            cleanup.enter_context(claim)
            return domain
    raise OSError("no ROS domain id from 40 to 99 is free")


def _private_environment(domain: int) -> dict[str, str | None]:
    # Humble knows only the older variable, and later releases warn about it.
    humble = importlib.util.find_spec("rclpy.event_handler") is None
    return {
        "ROS_DOMAIN_ID": str(domain),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_LOCALHOST_ONLY": "1" if humble else None,
        "ROS_STATIC_PEERS": None,
        "ROS_DISCOVERY_SERVER": None,
    }


def _set_environment(cleanup: ExitStack, variables: Mapping[str, str | None]) -> None:
    def assign(name: str, value: str | None) -> None:
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value

    for name, value in variables.items():
        cleanup.callback(assign, name, os.environ.get(name))
        assign(name, value)
