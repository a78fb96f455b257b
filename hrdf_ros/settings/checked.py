"""Checked settings, made from flat parameter names such as `motion.stddev`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.settings.levels import overlaid
from hrdf_ros.settings.parameter import Parameter, suggestion
from hrdf_ros.settings.registry import MOTIONS, load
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
# Each path to a value, and the types of sensor that usually read it.
_PATH_TYPES = {
    "azimuth": "spherical",
    "vector": "vector",
    "quaternion": "quaternion",
    "pixel": "vector",
    "values": "cone, spectrum or a plug-in",
}
_OPTION = Parameter("any", None, "An option of a plug-in.", live=True)
# Every ROS node has these, so a params file may hold them.
_ROS_PARAMETERS = ("use_sim_time", "qos_overrides", "start_type_description_service")


@lru_cache(maxsize=64)
def rows(group: type, prefix: str = "") -> Mapping[str, Parameter]:
    """Return one group's parameters by name."""
    table: dict[str, Parameter] = {}
    for each in fields(group):
        if "group" in each.metadata:
            table.update(rows(each.metadata["group"], f"{prefix}{each.name}."))
        elif each.metadata:
            table[prefix + each.name] = each.metadata["parameter"]
    return table


def parameters(sensors: Iterable[str]) -> dict[str, Parameter]:
    """Return every parameter by its full name, for a tracker with these sensors."""
    table = dict(rows(GeneralSettings))
    for name, group in (*GROUPS.items(), *((sensor, SensorSettings) for sensor in sensors)):
        table.update(rows(group, f"{name}."))
    return table


@dataclass(frozen=True)
class Settings(GeneralSettings):
    """These are all of a tracker's settings. Make them with `from_parameters`, which checks them.

    Attributes:
        sensor: Each sensor's settings by name, in the order of `sensors`.
        warnings: What was ignored among the given parameters, one line each.
        named: The parameters that were given, and not left to their defaults.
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
    named: frozenset[str] = field(default=frozenset(), compare=False)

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
            sensors[name] = _implied(
                replace(sensor, topic=topic), general.get("fixed_frame_id", "")
            )
        settings = cls(
            **general,
            **{name: group(**_read(group, f"{name}.", values)) for name, group in GROUPS.items()},
            sensor=sensors,
            named=frozenset(values),
            warnings=tuple(dict.fromkeys(_unknown(values, names, strict))),
        )
        for problem in _conflicts(settings):
            name, cause = problem.split(": ", 1)
            raise InputError(cause, place=name)
        return settings

    def table(self) -> dict[str, Parameter]:
        """Return every parameter by its full name, with the options that its plug-ins have."""
        return {**parameters(self.sensors), **dict.fromkeys(self._options(), _OPTION)}

    def _options(self) -> dict[str, Any]:
        owners: dict[str, Any] = {"motion": self.motion, **self.sensor}
        return {
            f"{name}.options.{key}": value
            for name, owner in owners.items()
            for key, value in owner.options.items()
        }

    def to_parameters(self) -> dict[str, Any]:
        """Return every parameter's value by its full name, with lists for tuples."""
        values = {}
        for name in parameters(self.sensors):
            group, *keys = name.split(".")
            sensor = self.sensor.get(group)
            is_sensors = keys and sensor is not None and hasattr(sensor, keys[0])
            value = attrgetter(".".join(keys))(sensor) if is_sensors else attrgetter(name)(self)
            values[name] = list(value) if isinstance(value, tuple) else value
        return values | self._options()

    def changed(self, values: Mapping[str, object]) -> Settings:
        """Return these settings with some changed at run time, or raise an InputError."""
        before = self.to_parameters()
        for name, sensor in self.sensor.items():  # What the old paths implied goes with them.
            if sensor.fields.azimuth and not sensor.fields.elevation:
                del before[f"{name}.azimuth_only"]
        settings = self.replaced(overlaid(before, values))
        for name, row in self._differences(settings).items():
            if row.fixed:
                raise InputError("cannot change while it runs", place=name, hint="restart the node")
        return settings

    def keeps_track(self, new: Settings) -> bool:
        """Tell whether a belief that was formed under these settings still holds under new ones."""
        models = {self.motion.model, new.motion.model}
        is_alike = len(models) == 1 or all(load(MOTIONS, name).is_live for name in models)
        is_alike &= self.gyro_sensor == new.gyro_sensor
        return is_alike and all(row.live for row in self._differences(new).values())

    def _differences(self, other: Settings) -> dict[str, Parameter]:
        own, others = self.to_parameters(), other.to_parameters()
        return {name: row for name, row in self.table().items() if own[name] != others.get(name)}

    def replaced(
        self, values: Mapping[str, object], more: Mapping[str, NoiseSet] | None = None
    ) -> Settings:
        """Make settings from all these parameters, with the noise sets so far and `more`."""
        loaded = {each.noise_file: each.noise for each in self.sensor.values()}
        return Settings.from_parameters(values).with_noise({**loaded, **(more or {})}.get)

    def with_noise(self, read: Callable[[str], NoiseSet | None]) -> Settings:
        """Return these settings with the noise set that `read` gives for each sensor's file."""
        sensors = dict(self.sensor)
        for name, sensor in self.sensor.items():
            try:
                noise = read(sensor.noise_file) if sensor.noise_file else None
                wanted = self.dimension if sensor.kind.is_orientation else 3
                if noise and (found := noise.mixture.dimension) != wanted:
                    raise InputError(f"its points have dimension {found}, not {wanted}")
            except InputError as error:
                raise error.within(f"{name}.noise_file") from error
            sensors[name] = replace(sensor, noise=noise)
        return replace(self, sensor=sensors)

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
        """The sensor whose gyro gives the body's turns, if one does. It is the first `imu`."""
        imu = next((each for each in self.sensor.values() if each.type == "imu"), None)
        model = self.motion.model
        if imu is None or model == "gyro" or self.has_several_targets:
            return imu.name if imu else None
        # Beside another motion model, the settings have to show that a gyro is meant.
        is_meant = not imu.use_accelerometer or (model == "auto" and imu.averaging_time)
        return (
            imu.name if is_meant and self.motion.kind.is_live and not self.fixed_frame_id else None
        )


def _read(group: type, prefix: str, values: Mapping[str, object]) -> dict[str, Any]:
    found = {}
    for each in fields(group):
        name, inner = prefix + each.name, each.metadata.get("group")
        if inner:
            found[each.name] = inner(**_read(inner, f"{name}.", values))
        elif each.metadata and name in values:
            found[each.name] = each.metadata["parameter"].coerce(name, values[name])
        elif each.name == "options":
            given = values.get(name) or {}
            if not isinstance(given, Mapping):
                raise InputError("is a group", place=name, hint=f"give each as {name}.NAME")
            flat = {**{f"{name}.{key}": value for key, value in given.items()}, **values}
            found[each.name] = {
                key.removeprefix(f"{name}."): _OPTION.coerce(key, value)
                for key, value in flat.items()
                if key.startswith(f"{name}.")
            }
    return found


def _implied(sensor: SensorSettings, fixed_frame: str) -> SensorSettings:
    """Return a sensor with what its paths and a fixed frame say about it."""
    paths, kind = sensor.fields, sensor.type
    if kind == "spherical" and paths.value and not (paths.azimuth or paths.values):
        kind = "quaternion" if paths.quaternion else "vector"
    return replace(
        sensor,
        type=kind,
        learn_noise=sensor.learn_noise and sensor.kind.learns_noise and not sensor.noise_file,
        azimuth_only=sensor.azimuth_only or bool(paths.azimuth and not paths.elevation),
        # tf then gives the whole rotation, anew for each measurement.
        mounting_from_tf=sensor.mounting_from_tf and not (fixed_frame and kind != "quaternion"),
    )


def _check_names(names: tuple[str, ...]) -> None:
    if not names:
        raise InputError("name at least one sensor", place="sensors")
    for name in names:
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            cause = f"{name!r} is not a name of letters, digits and underscores"
            raise InputError(cause, place="sensors")
        if name in (*_RESERVED, *_ROS_PARAMETERS):
            cause = f"{name!r} is a parameter's name"
            raise InputError(cause, place="sensors", hint="call the sensor otherwise")
        if names.count(name) > 1:
            raise InputError(f"{name!r} is listed twice", place="sensors")


def _unknown(values: Mapping[str, object], sensors: tuple[str, ...], strict: bool) -> Iterator[str]:
    table = parameters(sensors)
    for name, value in values.items():
        group = name.partition(".")[0]
        is_empty_group = value is None and name.removesuffix(".fields") in (*GROUPS, *sensors)
        is_option = group in ("motion", *sensors) and name.split(".")[1:2] == ["options"]
        if name in table or group in _ROS_PARAMETERS or is_empty_group or is_option:
            continue
        is_sensor = f"{group}.type" in values or f"{group}.topic" in values
        if is_sensor and group not in sensors and group not in _RESERVED:
            # Leaving a sensor out of the list is the way to switch it off.
            yield f"{group}: not listed in sensors, so its parameters are ignored"
            continue
        error = InputError("unknown parameter", place=name, hint=suggestion(name, table))
        if strict:
            raise error
        yield str(error)


def _conflicts(settings: Settings) -> Iterator[str]:
    """Yield what is wrong between parameters that are each in range."""
    point = settings.initial.point
    if point and len(point) != settings.dimension:
        yield f"initial.point: state {settings.state} takes {settings.dimension} values"
    if point and not any(point):
        yield "initial.point: has zero length"
    if 0.0 < settings.output.rate < _SLOWEST_RATE:
        yield f"output.rate: {settings.output.rate:g} is neither 0 nor {_SLOWEST_RATE} Hz or more"
    yield from settings.motion.kind.conflicts(settings)
    if settings.has_several_targets:
        yield from _target_conflicts(settings)
    for name, sensor in settings.sensor.items():
        problems = [*_field_conflicts(sensor), *_sensor_conflicts(sensor, settings)]
        problems += sensor.kind.conflicts(sensor, settings)
        yield from (f"{name}.{problem}" for problem in problems)


def _field_conflicts(sensor: SensorSettings) -> Iterator[str]:
    paths = sensor.fields
    given = [key for key in _PATH_TYPES if getattr(paths, key)]
    if len(given) > 1:
        yield f"fields.{given[1]}: fields.{given[0]} is set too; a sensor reads one of them"
    if given and given[0] not in sensor.kind.paths:
        yield f"fields.{given[0]}: is for the type {_PATH_TYPES[given[0]]}, not {sensor.type}"
    if paths.elevation and not paths.azimuth:
        yield "fields.elevation: needs fields.azimuth"
    if not paths.scale:
        yield "fields.scale: must not be zero"
    if paths.scale != 1.0 and not (paths.azimuth or paths.values):
        yield "fields.scale: needs fields.azimuth or fields.values, which it multiplies"
    if paths.pixel and not sensor.camera_info:
        yield "camera_info: fields.pixel needs the topic of the camera's CameraInfo"


def _target_conflicts(settings: Settings) -> Iterator[str]:
    single = "is for a single target, but targets.max_tracks is above 1"
    if settings.state == "orientation":
        yield f"state: orientation {single}"
    if settings.update == "reweight":
        yield f"update: reweight {single}"
    if not settings.motion.kind.has_targets:
        yield f"motion.model: {settings.motion.model} {single}"
    if settings.initial.point:
        yield f"initial.point: {single}"
    for name, sensor in settings.sensor.items():
        if sensor.kind.is_inertial and (name != settings.gyro_sensor or len(settings.sensor) == 1):
            yield f"{name}.type: {sensor.type} {single}; one imu may lend its gyro to other sensors"
        if sensor.score_range and sensor.score_range[0] == sensor.score_range[1]:
            yield f"{name}.score_range: the two scores are the same"
        if not all(0.0 < radius < math.pi for radius in sensor.ignored_cones[2::3]):
            yield f"{name}.ignored_cones: every third value is a radius, between 0 and pi"


def _sensor_conflicts(sensor: SensorSettings, settings: Settings) -> Iterator[str]:
    for stddev in () if sensor.baseline else sensor.stddev:  # A baseline may be in any unit.
        if not 1e-9 <= stddev <= 100.0:
            yield f"stddev: {stddev:g} is outside the range 1e-09 to 100 rad"
            break
    for key in ("mirror_normal", "reference"):
        if getattr(sensor, key) and not any(getattr(sensor, key)):
            yield f"{key}: has zero length"
    for key in ("learn_noise",) if sensor.kind.is_inertial else ("learn_noise", "slow_stddev"):
        if getattr(sensor, key) and settings.update == "reweight":
            yield f"{key}: needs update adaptive, as reweight holds points alone"
    if sensor.mounting_from_tf and not settings.frame_id:
        yield "mounting_from_tf: needs frame_id, the frame to look the mounting up in"
    if sensor.mounting_from_tf and sensor.is_mounted_by_hand:
        yield "mounting_from_tf: tf gives the whole rotation; leave out mounting_rpy and optical"
    if settings.fixed_frame_id and not sensor.kind.is_orientation:
        if settings.state == "orientation":
            yield "type: under fixed_frame_id, only quaternions give an orientation"
        if sensor.is_mounted_by_hand and not settings.frame_id:
            key = "mounting_rpy" if any(sensor.mounting_rpy) else "optical"
            yield f"{key}: needs frame_id under fixed_frame_id; leave it out if tf has the sensor"
    behind = sensor.delay - min(each.delay for each in settings.sensor.values())
    if behind > settings.time.max_lag:
        yield f"delay: puts it {behind:g} s behind another sensor; raise time.max_lag above that"
