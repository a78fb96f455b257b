"""The table of settings as ROS parameters, and their changes while the node runs."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rcl_interfaces.srv import SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter

from hrdf_ros.errors import InputError
from hrdf_ros.files.configs.reader import load_noise, load_sensor_noise, noise_files
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.ros.node.arguments import NOISE_FILE, GivenParameters
from hrdf_ros.ros.node.imu import oriented_imu
from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.node.pipeline import Pipeline
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.levels import MODEL
from hrdf_ros.settings.parameter import Parameter


class LiveParameters:
    """Declares every setting, and applies a request to change some either whole or not at all.

    Args:
        noise: The noise set that `motion.noise_file` names at the start.
        on_output: Is given the new settings when those of the group `output` have changed.
    """

    def __init__(
        self,
        node: Node,
        log: Log,
        given: GivenParameters,
        pipeline: Pipeline,
        noise: NoiseSet | None,
        on_output: Callable[[Settings], None],
    ) -> None:
        self._node, self._log, self._given, self._pipeline = node, log, given, pipeline
        self._noise, self._on_output = noise, on_output
        self._switches: list[str] = []  # those that the request in hand names
        settings = pipeline.tracker.settings
        values = settings.to_parameters()
        for name, row in settings.table().items():
            # Left to itself, rclpy takes an empty list for one of bytes.
            value = [0.0] if values[name] == [] else values[name]
            node.declare_parameter(name, value, _descriptor(row), ignore_override=True)
            if values[name] == []:
                node.set_parameters([_ros_parameter(name, [])])
        node.add_on_set_parameters_callback(self._change)
        for service in node.services:
            if service.srv_type is SetParameters:
                service.callback = partial(self._set_each, service.callback)

    def _set_each(self, set_each: Callable[..., Any], request: Any, response: Any) -> Any:
        """rclpy sets them one by one. But as in a file, a level ends no search named beside it."""
        names = (each.name for each in request.parameters)
        self._switches = [name for name in names if name == MODEL or name.endswith(".learn_noise")]
        try:
            return set_each(request, response)
        finally:
            self._switches = []

    def _change(self, changes: list[RosParameter]) -> SetParametersResult:
        before = self._pipeline.tracker.settings
        old = before.to_parameters()
        values = {
            change.name: list(change.value) if isinstance(change.value, array) else change.value
            for change in changes
            if change.name in old
        }
        if not values:
            return SetParametersResult(successful=True)
        try:
            settings = self._apply(values, {n: old[n] for n in self._switches if n in old})
        except InputError as error:
            self._log.warning(f"change refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        self._log.info("changed " + ", ".join(f"{name}={value}" for name, value in values.items()))
        if settings.output != before.output:
            self._on_output(settings)
        # Others may have changed along with the named ones, as a fixed level's model does.
        if followers := [
            _ros_parameter(name, value)
            for name, value in settings.to_parameters().items()
            if value != old[name] and name not in values
        ]:
            self._node.set_parameters_atomically(followers)
            self._log.info(f"settings: {describe_settings(settings)}")
        is_restated = bool(self._switches) and settings == before  # as by `ros2 param load`
        for warning in idle_parameters(settings, () if is_restated else values):
            self._log.warning(warning)
        return SetParametersResult(successful=True)

    def _apply(self, values: dict[str, Any], kept: dict[str, Any]) -> Settings:
        for name, value in values.items():
            if value is None:
                raise InputError("cannot be deleted", place=name)
        files = {name: self._given.locate_sent(file) for name, file in noise_files(values)}
        values |= files
        self._pipeline.catch_up()
        before = self._pipeline.tracker.settings
        settings = before.changed(kept | values)
        if found := self._found_levels(settings, values):
            settings = before.changed(found | kept | values)
        settings = load_sensor_noise(settings) if files.keys() - {NOISE_FILE} else settings
        noise = load_noise(settings) if NOISE_FILE in values else self._noise
        if settings != before or files:
            self._pipeline.reconfigure(settings, noise)
        self._noise = noise
        return settings

    def _found_levels(self, new: Settings, named: Collection[str]) -> dict[str, Any]:
        """Return what was found of each sensor whose search ends because one level is set."""
        levels: dict[str, Any] = {}
        for name, sensor in new.sensor.items():
            is_ended = not sensor.learn_noise and f"{name}.learn_noise" not in named
            if is_ended and (found := self._pipeline.tracker.found_noise(name)):
                levels[f"{name}.outlier_probability"] = min(found.outlier_probability, 0.99)
                if len(sensor.stddev) == 1:
                    levels[f"{name}.stddev"] = [max(found.stddev, 1e-9)]
        return levels


def describe_settings(settings: Settings) -> str:
    """List the settings that say what the node does, and all that are not at their default."""
    values = settings.to_parameters()
    always = ("state", "update", "sensors", "model", "type", "topic", "stddev")
    return ", ".join(
        f"{name}={values[name]}"
        for name, row in settings.table().items()
        if row.coerce(name, values[name]) != row.default
        or (name.rpartition(".")[2] in always and name != "initial.stddev")
    )


def idle_parameters(settings: Settings, names: Collection[str]) -> Iterator[str]:
    """Yield a warning for each of these parameters that the other settings leave unused."""
    if "output.imu_topic" in names and settings.output.imu_topic and not oriented_imu(settings):
        yield "output.imu_topic: has no effect without state orientation and a sensor of type imu"
    motion = settings.motion
    for name, is_used in (
        ("motion.stddev", motion.model not in ("auto", "constant_rate") and not motion.noise_file),
        ("motion.rate_stddev", motion.model == "constant_rate"),
        ("motion.rate_time", motion.model == "constant_rate"),
    ):
        if name in names and not is_used:
            cause = "noise_file is set" if motion.noise_file else f"model is {motion.model}"
            yield f"{name}: has no effect while motion.{cause}"


def _ros_parameter(name: str, value: Any) -> RosParameter:
    return RosParameter(name, RosParameter.Type.DOUBLE_ARRAY if value == [] else None, value)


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
