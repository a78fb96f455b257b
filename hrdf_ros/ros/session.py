"""Start and stop rclpy, with its errors in one line and Ctrl-C left to the caller."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.exceptions import NameValidationException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from hrdf_ros.errors import InputError


@contextmanager
def session(arguments: Sequence[str]) -> Iterator[None]:
    """Open rclpy's default context, for a command line of ``--ros-args ...``."""
    try:
        rclpy.init(args=["hrdf", *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except rclpy_implementation.UnknownROSArgsError as error:
        raise InputError(f"unknown ROS arguments: {error}") from error
    except RuntimeError as error:
        raise InputError(f"ROS could not start: {cause_of(error)}") from error
    try:
        yield
    finally:
        rclpy.try_shutdown()


def resolved(node: Node, topic: str, setting: str = "") -> str:
    """Return a topic's full name after remapping, or raise an InputError if it is not valid."""
    try:
        return str(node.resolve_topic_name(topic))
    except (NameValidationException, RuntimeError, ValueError) as error:
        raise InputError(f"{topic!r} is not a valid topic name", place=setting) from error


def cause_of(error: Exception) -> str:
    """Return the text of an error from rcl, without the source files that it names."""
    return re.sub(r",? at \S+:\d+", "", str(error))


def full_name(node: Node) -> str:
    """Return the node's name behind its namespace, such as ``/left/hrdf``."""
    return f"{node.get_namespace().rstrip('/')}/{node.get_name()}"
