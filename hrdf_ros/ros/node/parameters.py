"""Declare the table of settings as ROS parameters."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter

from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.parameter import Parameter


def declare_settings(node: Node, settings: Settings) -> None:
    """Declare every setting with its checked value."""
    values = settings.to_parameters()
    for name, row in settings.table().items():
        descriptor = _descriptor(row)
        if values[name] == []:
            # Left to itself, rclpy takes an empty list for one of bytes.
            node.declare_parameter(name, [0.0], ignore_override=True)
            node.set_parameters([RosParameter(name, RosParameter.Type.DOUBLE_ARRAY, [])])
            node.set_descriptor(name, descriptor)
        else:
            node.declare_parameter(name, values[name], descriptor, ignore_override=True)


def describe_settings(settings: Settings) -> str:
    """The settings that say what the node does, and all others that are not at their default."""
    values = settings.to_parameters()
    always = ("state", "update", "sensors", "model", "type", "topic", "stddev")
    return ", ".join(
        f"{name}={values[name]}"
        for name, row in settings.table().items()
        if row.coerce(name, values[name]) != row.default
        or (name.rpartition(".")[2] in always and name != "initial.stddev")
    )


def idle_levels(settings: Settings, names: Collection[str]) -> Iterator[str]:
    """A warning for each of these parameters that the motion in force does not use."""
    motion = settings.motion
    for name, is_used in (
        ("motion.stddev", motion.model not in ("auto", "constant_rate") and not motion.noise_file),
        ("motion.rate_stddev", motion.model == "constant_rate"),
        ("motion.rate_time", motion.model == "constant_rate"),
    ):
        if name in names and not is_used:
            cause = "noise_file is set" if motion.noise_file else f"model is {motion.model}"
            yield f"{name}: has no effect while motion.{cause}"


def _descriptor(row: Parameter) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=f"{row.description} [{row.unit}]" if row.unit else row.description,
        additional_constraints=row.allowed,
        read_only=row.fixed,
        # So that 1 passes for 1.0, and 0.1 for [0.1]. The settings check the type.
        dynamic_typing=True,
    )
    if row.limits and row.kind == "int":
        low, high = map(int, row.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    elif row.limits and row.kind == "float":
        least, most = map(float, row.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=least, to_value=most)]
    return descriptor
