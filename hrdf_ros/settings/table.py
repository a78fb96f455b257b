"""The one table of settings. The node, the offline reader and docs/parameters.md all read it."""

from __future__ import annotations

import builtins
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from hrdf_ros.settings.axes import parse_axes
from hrdf_ros.settings.parameter import setting
from hrdf_ros.settings.paths import parse_condition, parse_path, parse_paths, parse_stamp
from hrdf_ros.settings.registry import BUILT_IN, MOTIONS, SENSORS, load

if TYPE_CHECKING:
    from hrdf_ros.filtering.noise import NoiseSet
    from hrdf_ros.sensors.sensor import Sensor
    from hrdf_ros.tracking.motions import MotionModel

# fmt: off

@dataclass(frozen=True)
class GeneralSettings:
    """The parameters that belong to no group."""

    state: str = setting(
        "direction", "A unit vector, a line (u and -u are one), or a rotation.",
        choices=("direction", "axis", "orientation"))
    posterior_size: int = setting(5, "Points in the posterior.", limits=(1, 1000))
    update: str = setting(
        "adaptive", "The measurement update. `reweight` is the paper's Algorithm 1.",
        choices=("adaptive", "reweight"))
    sensors: tuple[str, ...] = setting(("bearing",), "The sensors' names.", fixed=True)
    frame_id: str = setting(
        "", "The frame of the mountings and of a direction. Empty: an unmounted sensor's, or "
        "`base_link`.")
    world_frame_id: str = setting(
        "", "An orientation's frame. Empty: a quaternion message's, or `world`.")
    fixed_frame_id: str = setting("", "For sensors that turn: the tf frame to track in.")
    restart_after: int = setting(
        20, "Restart after at least so many outliers in a row. 0: never.", limits=(0, 1e6),
        live=True)
    autostart: bool = setting(True, "False leaves activation to a lifecycle manager.", fixed=True)


@dataclass(frozen=True)
class InitialSettings:
    """The state before the first measurement."""

    point: tuple[float, ...] = setting(
        (), "A vector, or a quaternion x, y, z, w. Empty: unknown.", lengths=(0, 3, 4), live=True)
    stddev: float = setting(0.1, "Its uncertainty per axis.", "rad", limits=(0, 10), live=True)


@dataclass(frozen=True)
class MotionSettings:
    """How the state moves between measurements."""

    model: str = setting(
        "random_walk", "`auto` finds the motion. `gyro` adds the first `imu`'s turn to a random "
        "walk. `normalized_sum` is the paper's.", choices=tuple(BUILT_IN[MOTIONS]), plugins=MOTIONS,
        live=True)
    stddev: float = setting(
        0.1, "A random walk's process noise, per axis.", "rad/√s", limits=(0, 1000), live=True)
    rate_stddev: float = setting(
        0.1, "The process noise of `constant_rate`, per axis.", "rad/s/√s", limits=(0, 1e6),
        live=True)
    rate_time: float = setting(
        0.0, "The time constant in which that rate fades. 0: never.", "s", limits=(0, 1e9),
        live=True)
    noise_file: str = setting(
        "", "A noise set instead of `stddev`, relative to the config or as `package://`.",
        live=True)
    options: dict[str, Any] = field(default_factory=dict, hash=False)  # a plug-in's

    @property
    def kind(self) -> type[MotionModel]:
        """The class of its `model`."""
        found: type[MotionModel] = load(MOTIONS, self.model)
        return found


@dataclass(frozen=True)
class TargetSettings:
    """Several targets. A sensor may be called `targets` too, so no name here is a sensor's."""

    max_tracks: int = setting(
        1, "The most targets at once. 1: a single one, which always exists.", limits=(1, 2000))
    max_detections: int = setting(500, "A longer scan keeps its best.", limits=(1, 5000), live=True)
    birth_rate: float = setting(
        0.2, "How often a new target appears.", "1/s", limits=(1e-6, 1e4), live=True)
    active_time: float = setting(
        20.0, "How long a target usually stays detectable.", "s", limits=(0.001, 1e9), live=True)
    pause_probability: float = setting(
        0.3, "The share of silences that are only pauses. Above 0.5, a silent track is still "
        "given out.", limits=(0, 0.999), live=True)
    memory: float = setting(
        5.0, "How long a silent target can get its id back.", "s", limits=(0.001, 1e9), live=True)
    adapt: bool = setting(
        False, "Find `birth_rate`, `active_time`, `detection_probability` and `false_detections` "
        "while running.")
    follow: int = setting(
        -1, "The id that `~/estimate` keeps to. -1: the tracker chooses.", limits=(-1, 2**32 - 1),
        live=True)
    coast_time: float = setting(
        1e9, "A track that a scan has missed is given out for at most this long after its last "
        "detection.", "s", limits=(0, 1e9), live=True)
    give_remembered: bool = setting(
        False, "Give out the remembered tracks too, marked as such.", live=True)


@dataclass(frozen=True)
class TimeSettings:
    """What is done about stamps that are out of order or far apart."""

    max_lag: float = setting(
        0.5, "How late an out-of-sequence measurement, a transform or a `CameraInfo` may be.", "s",
        limits=(0, 3600), live=True)
    max_gap: float = setting(
        10.0, "Restart after a silence longer than this and five usual intervals.", "s",
        limits=(0.001, 1e9), live=True)


@dataclass(frozen=True)
class OutputSettings:
    """When and where estimates go out."""

    rate: float = setting(
        0.0, "Estimates per second of stamp time. 0: one for each measurement.", "Hz",
        limits=(0, 10000), live=True)
    lead: float = setting(
        0.0, "Predict and stamp each estimate this far ahead.", "s", limits=(0, 3600), live=True)
    tf: bool = setting(False, "Publish the estimate on `/tf` too.", live=True)
    child_frame_id: str = setting(
        "", "The child frame on `/tf`. Empty: the body's, or one named after the node.", live=True)
    imu_topic: str = setting("", "A second topic for `~/imu`.", live=True)
    diagnostics_period: float = setting(
        1.0, "Time between reports on `/diagnostics`.", "s", limits=(0.01, 3600), live=True)


@dataclass(frozen=True)
class QueueSettings:
    """How much input the node lets wait for the filter."""

    size: int = setting(
        4000, "Messages that may wait on a topic; the oldest are dropped.", limits=(1, 5000),
        fixed=True)
    max_wait: float = setting(
        1.0, "Messages that wait longer are dropped.", "s", limits=(0.001, 1e9), live=True)


@dataclass(frozen=True)
class ServiceSettings:
    """The limits past which a request is refused."""

    max_points: int = setting(
        2_000_000, "Points in a request's source.", limits=(1, 1e9), live=True)
    max_dimension: int = setting(64, "A source's dimension.", limits=(3, 1e4), live=True)
    max_size: int = setting(5000, "Points asked for.", limits=(1, 1e6), live=True)
    max_queued: int = setting(8, "Requests waiting or being worked on.", limits=(1, 1e4), live=True)


@dataclass(frozen=True)
class FieldSettings:
    """Where a sensor's message keeps its values. They are named `<name>.fields.<field>`."""

    azimuth: str = setting(
        "", "The path to the azimuth. `[]` in a path gives a scan.", grammar=parse_path)
    elevation: str = setting("", "To the elevation. Empty: it is not measured.", grammar=parse_path)
    vector: str = setting(
        "", "To x, y and z or three numbers; or three paths.", grammar=parse_paths)
    quaternion: str = setting("", "Likewise, in the order x, y, z, w.", grammar=parse_paths)
    pixel: str = setting("", "Likewise, to a pixel's x and y.", grammar=parse_paths)
    values: str = setting("", "To a number or a list; or several paths.", grammar=parse_paths)
    score: str = setting("", "To a detection's strength.", grammar=parse_path)
    id: str = setting("", "To its number or name.", grammar=parse_path)
    category: str = setting("", "To its class, which its track keeps.", grammar=parse_path)
    valid: str = setting(
        "", "A flag, or a comparison such as `src_id == 3`, that must hold.",
        grammar=parse_condition)
    stamp: str = setting(
        "", "To the time, as in `timestamp us`. Empty: the header's, or the arrival.",
        grammar=parse_stamp)
    scale: float = setting(1.0, "A factor on the angles or the values.", limits=(-1e9, 1e9))

    @property
    def value(self) -> str:
        """The path to the measured value, whichever kind that is. Empty for a standard message."""
        return self.azimuth or self.vector or self.quaternion or self.pixel or self.values


@dataclass(frozen=True)
class SensorSettings:
    """One sensor. Its parameters are named `<name>.<field>`."""

    name: str = "bearing"
    type: str = setting(
        "spherical", "What it measures.", choices=tuple(BUILT_IN[SENSORS]), plugins=SENSORS)
    topic: str = setting(
        "", "Empty: `measurement` for the first sensor, and else its name.", fixed=True)
    fields: FieldSettings = field(default_factory=FieldSettings, metadata={"group": FieldSettings})
    options: dict[str, Any] = field(default_factory=dict, hash=False)  # a plug-in's
    noise: NoiseSet | None = field(default=None, compare=False)  # what `noise_file` holds
    camera_info: str = setting("camera_info", "For pixels: the `CameraInfo` topic.")
    rectified: bool = setting(False, "The pixels are of the rectified image.")
    stddev: tuple[float, ...] = setting(
        (0.1,), "Measurement noise in rad (1e-9 to 100), even with `degrees`: all round; azimuth "
        "and elevation; or about x, y and z. With a `baseline`, it is in that unit.",
        lengths=(1, 2, 3), limits=(1e-15, 1e14), live=True)
    noise_file: str = setting("", "A noise set instead of `stddev` and a message's covariance.")
    baseline: float = setting(
        0.0, "For `cone`: the value is this times the cosine, and `stddev` is in its unit.",
        limits=(0, 1e12))
    broadside: bool = setting(False, "For `cone`: the angle is from the xz plane towards y.")
    grid: tuple[float, ...] = setting(
        (), "For `spectrum`: first, last and count of the azimuths (fastest), then of any "
        "elevations.", "rad", lengths=(0, 3, 6))
    gain: float = setting(
        0.0, "For `spectrum`: log-likelihood per unit of value. 0: find it.", limits=(0, 1e100),
        live=True)
    use_covariance: bool = setting(
        True, "Prefer a message's covariance to `stddev` (never an accelerometer's or "
        "magnetometer's).", live=True)
    outlier_probability: float = setting(
        0.0, "The share of measurements that point anywhere.", limits=(0, 0.99), live=True)
    learn_noise: bool = setting(
        False, "Find `stddev` and `outlier_probability` while running, starting from their "
        "values.", live=True)
    slow_stddev: float = setting(
        0.0, "A Gauss-Markov error, which does not average out, per axis.", "rad", limits=(0, 1))
    slow_time: float = setting(
        1.0, "That error's correlation time.", "s", limits=(0.001, 1e9), live=True)
    mirror_normal: tuple[float, ...] = setting(
        (), "The normal of a plane whose sides it confuses, in its frame.", lengths=(0, 3))
    reference: tuple[float, ...] = setting(
        (), "For an orientation, the world direction that it sees (empty: up for `imu`, y for "
        "`magnetic_field`). For a direction from quaternions, the body's axis (empty: x).",
        lengths=(0, 3))
    frame_id: str = setting(
        "", "Messages in other frames are dropped. Empty: the general one if it is unmounted, or "
        "its first message's.")
    mounting_rpy: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "Its roll, pitch and yaw in the general `frame_id`, as in URDF.", "rad",
        lengths=(3,), limits=(-6.2832, 6.2832))
    mounting_from_tf: bool = setting(False, "Look that up in tf instead.")
    position: tuple[float, ...] = setting(
        (), "Its place in that frame: for a direction's parallax, or an `imu`'s lever arm.", "m",
        lengths=(0, 3), limits=(-1e9, 1e9))
    target_distance: float = setting(
        0.0, "For parallax: the target's distance from the origin. 0: a `point`'s own.", "m",
        limits=(0, 1e12), live=True)
    optical: bool = setting(False, "Its frame has z forward, x right and y down.")
    degrees: bool = setting(False, "Angles, their covariance and a gyro's rates are in degrees.")
    clockwise: bool = setting(False, "The azimuth runs clockwise, seen from above.")
    polar: bool = setting(False, "The elevation is a polar angle, down from z.")
    azimuth_only: bool = setting(False, "Ignore the elevation.")
    axes: str = setting(
        "", "Which of its values are x, y and z, as in `y,-x,z`; before the mounting.",
        grammar=parse_axes)
    delay: float = setting(0.0, "How late its stamps are.", "s", limits=(-60, 60))
    hard_iron: tuple[float, ...] = setting(
        (), "For `magnetic_field`: an offset that is subtracted first.", lengths=(0, 3),
        limits=(-1e12, 1e12))
    soft_iron: tuple[float, ...] = setting(
        (), "A matrix, by rows, that applies next, before `axes`.", lengths=(0, 9),
        limits=(-1e12, 1e12))
    averaging_time: float = setting(
        0.0, "Beside a gyro, `stddev` is the noise of a mean over this time. For `imu`, also how "
        "long a velocity lasts. 0: every message counts alone.", "s", limits=(0, 100), live=True)
    max_disturbance: float = setting(
        0.0, "For a `magnetic_field` beside an IMU: ignore the field while its "
        "level and vertical parts are off their usual values by this share of its strength, for "
        "up to a minute. 0: never.", limits=(0, 10), live=True)
    use_accelerometer: bool = setting(True, "For `imu`: false leaves the gyro, under any motion.")
    gyro_axes: str = setting("", "The gyro's own `axes`, where they differ.", grammar=parse_axes)
    gyro_scale: float = setting(
        1.0, "A factor on its readings, as for raw counts.", limits=(1e-9, 1e9))
    gyro_matrix: tuple[float, ...] = setting(
        (), "A matrix, by rows, that then multiplies them, for axes that are askew.",
        lengths=(0, 9), limits=(-100, 100))
    gyro_bias: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "Its bias at the start, in its frame.", "rad/s", lengths=(3,),
        limits=(-10, 10))
    max_gyro_bias: float = setting(
        0.035, "For `imu`: how large the bias may be, beyond `gyro_bias`. A steady turn about the "
        "vertical below this is taken for rest. 0: do not estimate the bias.",
        "rad/s", limits=(0, 1))
    gyro_scale_error: float = setting(
        0.0, "Its error as a share of its reading.", limits=(0, 1), live=True)
    gyro_range: float = setting(
        0.0, "The rate at which it clips. 0: find it.", "rad/s", limits=(0, 1000), live=True)
    gyro_delay: float = setting(
        0.0, "Its lag behind its stamps, which the estimate makes up for.", "s", limits=(-0.1, 0.1),
        live=True)
    detection_probability: float = setting(
        0.9, "With several targets: the share of scans that detect one in view.",
        limits=(0.001, 0.999), live=True)
    false_detections: float = setting(
        1.0, "The mean number of false detections in a scan.", limits=(1e-6, 1e4), live=True)
    score_range: tuple[float, ...] = setting(
        (), "The scores that divide and multiply a detection's odds by ten. Empty: calibrate them "
        "while running.", lengths=(0, 2), live=True)
    field_of_view: tuple[float, ...] = setting(
        (), "Its view's width and height. Empty: from `CameraInfo`, or from its detections.", "rad",
        lengths=(0, 2), limits=(0.001, 6.2832))
    ignored_cones: tuple[float, ...] = setting(
        (), "Azimuth, elevation and radius of each cone whose detections are left out.", "rad",
        lengths=tuple(range(0, 25, 3)), limits=(-6.2832, 6.2832), live=True)
    timeout: float = setting(
        2.0, "Warn after so long a silence. 0: never.", "s", limits=(0, 1e9), live=True)

    @property
    def kind(self) -> builtins.type[Sensor]:
        """The class of its `type`, which says what it reads."""
        found: builtins.type[Sensor] = load(SENSORS, self.type)
        return found

    @property
    def is_mounted_by_hand(self) -> bool:
        """Whether the settings give its rotation in the general `frame_id`."""
        return any(self.mounting_rpy) or (self.optical and not self.fields.pixel)

# fmt: on
