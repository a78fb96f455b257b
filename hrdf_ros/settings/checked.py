"""Checked settings, made from flat parameter names such as `motion.stddev`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.settings.parameter import Parameter, suggestion
from hrdf_ros.settings.table import (
    GeneralSettings,
    InitialSettings,
    MotionSettings,
    OutputSettings,
    QueueSettings,
    SensorSettings,
    ServiceSettings,
    TargetSettings,
    TimeSettings,
)

GROUPS: dict[str, type] = {
    "initial": InitialSettings,
    "motion": MotionSettings,
    "targets": TargetSettings,
    "time": TimeSettings,
    "output": OutputSettings,
    "queue": QueueSettings,
    "services": ServiceSettings,
}
# No sensor may be called so. The list never grows, as a stored params file may use any other name.
_RESERVED = (
    *("initial", "motion", "time", "output", "queue", "services", "state", "posterior_size"),
    *("update", "sensors", "frame_id", "world_frame_id", "restart_after", "autostart"),
)
_SLOWEST_RATE = 0.001
# Every ROS node has these, so a params file may hold them.
_ROS_PARAMETERS = ("use_sim_time", "qos_overrides", "start_type_description_service")


def rows(group: type, prefix: str = "") -> dict[str, Parameter]:
    """One group's parameters by name."""
    return {prefix + f.name: f.metadata["parameter"] for f in fields(group) if f.metadata}


def parameters(sensors: Iterable[str]) -> dict[str, Parameter]:
    """Every parameter by its full name, for a tracker with these sensors."""
    table = rows(GeneralSettings)
    for name, group in (*GROUPS.items(), *((sensor, SensorSettings) for sensor in sensors)):
        table.update(rows(group, f"{name}."))
    return table


@dataclass(frozen=True)
class Settings(GeneralSettings):
    """All settings. Make them with `from_parameters`, which checks them.

    Attributes:
        sensor: Each sensor's settings by name, in the order of `sensors`.
        warnings: What was ignored among the given parameters, one line each.
    """

    initial: InitialSettings = field(default_factory=InitialSettings)
    motion: MotionSettings = field(default_factory=MotionSettings)
    targets: TargetSettings = field(default_factory=TargetSettings)
    time: TimeSettings = field(default_factory=TimeSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    queue: QueueSettings = field(default_factory=QueueSettings)
    services: ServiceSettings = field(default_factory=ServiceSettings)
    sensor: Mapping[str, SensorSettings] = field(default_factory=dict)
    warnings: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def from_parameters(cls, values: Mapping[str, object], *, strict: bool = True) -> Settings:
        """Coerce and check flat parameters; those left out take their defaults.

        An unknown name is an error if `strict`, and otherwise one of the `warnings`.
        """
        general = _read(GeneralSettings, "", values)
        names = general.get("sensors", GeneralSettings.sensors)
        _check_names(names)
        sensors = {}
        for name in names:
            sensor = SensorSettings(name, **_read(SensorSettings, f"{name}.", values))
            topic = sensor.topic or ("measurement" if name == names[0] else name)
            sensors[name] = replace(sensor, topic=topic)
        settings = cls(
            **general,
            **{name: group(**_read(group, f"{name}.", values)) for name, group in GROUPS.items()},
            sensor=sensors,
            warnings=tuple(dict.fromkeys(_unknown(values, names, strict))),
        )
        for problem in _conflicts(settings):
            raise InputError(problem)
        return settings

    def to_parameters(self) -> dict[str, Any]:
        """Every parameter's value by its full name, with lists for tuples."""
        values = {}
        for name in parameters(self.sensors):
            group, _, key = name.rpartition(".")
            owner: object = self.sensor.get(group)
            if not hasattr(owner, key):
                owner = getattr(self, group) if group else self
            value = getattr(owner, key)
            values[name] = list(value) if isinstance(value, tuple) else value
        return values

    def changed(self, values: Mapping[str, object]) -> Settings:
        """These settings with some changed at run time; an InputError if that cannot be done."""
        before, table = self.to_parameters(), parameters(self.sensors)
        for name in values.keys() & table.keys():
            row = table[name]
            if not row.live and row.coerce(name, values[name]) != row.coerce(name, before[name]):
                raise InputError(f"{name}: cannot change while the tracker runs")
        return Settings.from_parameters({**before, **values})

    @property
    def dimension(self) -> int:
        """How many coordinates the state has."""
        return 4 if self.state == "orientation" else 3

    @property
    def has_several_targets(self) -> bool:
        """Whether there is a set of tracks, and not a single one."""
        return self.targets.max_tracks > 1

    @property
    def gyro_sensor(self) -> str | None:
        """The sensor whose gyro drives the motion, if one does."""
        imus = (name for name, sensor in self.sensor.items() if sensor.type == "imu")
        return next(imus, None) if self.motion.model == "gyro" else None


def _read(group: type, prefix: str, values: Mapping[str, object]) -> dict[str, Any]:
    return {
        name.removeprefix(prefix): row.coerce(name, values[name])
        for name, row in rows(group, prefix).items()
        if name in values
    }


def _check_names(names: tuple[str, ...]) -> None:
    if not names:
        raise InputError("sensors: name at least one sensor")
    for name in names:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            raise InputError(f"sensors: {name!r} is not a name of letters, digits and underscores")
        if name in (*_RESERVED, *_ROS_PARAMETERS):
            raise InputError(f"sensors: {name!r} is a parameter's name; call the sensor otherwise")
        if names.count(name) > 1:
            raise InputError(f"sensors: {name!r} is listed twice")


def _unknown(values: Mapping[str, object], sensors: tuple[str, ...], strict: bool) -> Iterator[str]:
    table = parameters(sensors)
    for name, value in values.items():
        group = name.partition(".")[0]
        is_empty_group = value is None and (name in GROUPS or name in sensors)
        if name in table or group in _ROS_PARAMETERS or is_empty_group:
            continue
        if f"{group}.type" in values and group not in sensors and group not in _RESERVED:
            # Leaving a sensor out of the list is the way to switch it off.
            yield f"{group}: not listed in sensors, so its parameters are ignored"
            continue
        problem = f"{name}: unknown parameter{suggestion(name, table)}"
        if strict:
            raise InputError(problem)
        yield problem


def _conflicts(settings: Settings) -> Iterator[str]:
    """What is wrong between parameters that are each in range."""
    point, motion = settings.initial.point, settings.motion
    if point and len(point) != settings.dimension:
        yield f"initial.point: state {settings.state} takes {settings.dimension} values"
    if point and not any(point):
        yield "initial.point: has zero length"
    if 0.0 < settings.output.rate < _SLOWEST_RATE:
        yield f"output.rate: {settings.output.rate:g} is neither 0 nor {_SLOWEST_RATE} Hz or more"
    if motion.model == "normalized_sum" and not motion.noise_file:
        yield "motion.noise_file: the normalized_sum model needs a noise set"
    if motion.model == "gyro" and settings.gyro_sensor is None:
        yield "motion.model: gyro needs a sensor of type imu"
    if settings.has_several_targets:
        yield from _target_conflicts(settings)
    for name, sensor in settings.sensor.items():
        yield from (f"{name}.{problem}" for problem in _sensor_conflicts(sensor, settings))


def _target_conflicts(settings: Settings) -> Iterator[str]:
    single = "is for a single target, but targets.max_tracks is above 1"
    if settings.state == "orientation":
        yield f"state: orientation {single}"
    if settings.update == "reweight":
        yield f"update: reweight {single}"
    if settings.motion.model in ("gyro", "normalized_sum"):
        yield f"motion.model: {settings.motion.model} {single}"
    if settings.initial.point:
        yield f"initial.point: {single}"
    for name, sensor in settings.sensor.items():
        if sensor.type in ("imu", "magnetic_field"):
            yield f"{name}.type: {sensor.type} {single}"
        if sensor.score_range and sensor.score_range[0] == sensor.score_range[1]:
            yield f"{name}.score_range: the two scores are the same"
        if not all(0.0 < radius < math.pi for radius in sensor.ignored_cones[2::3]):
            yield f"{name}.ignored_cones: every third value is a radius, between 0 and pi"


def _sensor_conflicts(sensor: SensorSettings, settings: Settings) -> Iterator[str]:
    kind, is_rotation = sensor.type, sensor.type == "quaternion"
    is_orientation = settings.state == "orientation"
    if len(set(sensor.stddev)) > 1:
        count = 3 if is_rotation and is_orientation else 2
        if kind in ("imu", "magnetic_field") or (is_rotation and not is_orientation):
            yield f"stddev: type {kind} takes one value"
        elif len(sensor.stddev) != count:
            yield f"stddev: type {kind} takes 1 or {count} values"
    for key in ("mirror_normal", "reference"):
        if getattr(sensor, key) and not any(getattr(sensor, key)):
            yield f"{key}: has zero length"
    if is_orientation and kind in ("spherical", "vector", "point") and not sensor.reference:
        yield "reference: an orientation needs the world direction that this sensor sees"
    if is_orientation and kind == "magnetic_field" and not any(sensor.reference[:2] or (1,)):
        yield "reference: a vertical field gives no heading"
    if is_rotation and is_orientation and sensor.mirror_normal:
        yield "mirror_normal: a quaternion has no mirror image"
    if sensor.azimuth_only and kind not in ("spherical", "vector", "point"):
        yield f"azimuth_only: does not apply to type {kind}"
    if sensor.mounting_from_tf and not settings.frame_id:
        yield "mounting_from_tf: needs frame_id, the frame to look the mounting up in"
    if sensor.mounting_from_tf and (any(sensor.mounting_rpy) or sensor.optical):
        yield "mounting_from_tf: tf gives the whole rotation; leave out mounting_rpy and optical"
    if kind == "imu" and not sensor.use_accelerometer and settings.gyro_sensor != sensor.name:
        yield "use_accelerometer: nothing else is read from this sensor, as its gyro is not in use"
