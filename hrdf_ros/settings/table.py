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
    from hrdf_ros.tracking.models import MotionModel

# fmt: off

@dataclass(frozen=True)
class GeneralSettings:
    """The parameters that belong to no group."""

    state: str = setting(
        "direction", "What is tracked: a unit vector, a line (u and -u are one), or a rotation.",
        choices=("direction", "axis", "orientation"))
    posterior_size: int = setting(5, "Points in the posterior.", limits=(1, 1000))
    update: str = setting(
        "adaptive", "The measurement update. `reweight` is the paper's Algorithm 1.",
        choices=("adaptive", "reweight"))
    sensors: tuple[str, ...] = setting(
        ("bearing",), "The sensors' names. Each has a group of parameters under its name.",
        fixed=True)
    frame_id: str = setting(
        "", "The frame that the sensors are mounted in, and that a direction is given in. Empty: "
        "the frame of the first sensor heard that has no mounting, or else `base_link`.")
    world_frame_id: str = setting(
        "", "The frame that an orientation is given in. Empty: the frame of a quaternion "
        "sensor's messages, or else `world`.")
    fixed_frame_id: str = setting(
        "", "For sensors that turn: the tf frame to track in, such as `odom`. Each measurement is "
        "turned into it as of its stamp. Empty: the sensors' own frame.")
    restart_after: int = setting(
        20, "Start afresh after this many measurements in a row were taken for outliers (more, "
        "where the outlier share makes such a run likely). 0: never.",
        limits=(0, 1e6), live=True)
    autostart: bool = setting(
        True, "Configure and activate the node at start. False leaves it to a lifecycle manager.",
        fixed=True)


@dataclass(frozen=True)
class InitialSettings:
    """The state before the first measurement."""

    point: tuple[float, ...] = setting(
        (), "A vector, or a quaternion x, y, z, w. Empty: the first measurement sets the state.",
        lengths=(0, 3, 4), live=True)
    stddev: float = setting(0.1, "Its uncertainty per axis.", "rad", limits=(0, 10), live=True)


@dataclass(frozen=True)
class MotionSettings:
    """How the state moves between measurements."""

    model: str = setting(
        "random_walk", "`auto` finds the kind and size of the motion while it runs. "
        "`constant_rate` follows an angular velocity. `gyro` turns the state by the first `imu` "
        "sensor's gyro, and adds the random walk. `normalized_sum` is the paper's model: one step "
        "per stamp, from a noise set.",
        choices=tuple(BUILT_IN[MOTIONS]), plugins=MOTIONS, live=True)
    stddev: float = setting(
        0.1, "For `random_walk` and `gyro`: the random walk per axis.", "rad/√s",
        limits=(0, 1000), live=True)
    rate_stddev: float = setting(
        0.1, "For `constant_rate`: how fast the angular velocity wanders, per axis.", "rad/s/√s",
        limits=(0, 1e6), live=True)
    rate_time: float = setting(
        0.0, "For `constant_rate`: the angular velocity fades to 1/e in this time. 0: it does "
        "not fade.", "s", limits=(0, 1e9), live=True)
    noise_file: str = setting(
        "", "A noise set, used instead of `stddev`: a path (relative to the config) or a "
        "`package://` address.", live=True)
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
        1, "The most targets that are tracked at once. 1: a single target, which always exists, "
        "and the rest of this group is not used.", limits=(1, 2000))
    max_detections: int = setting(
        500, "A scan with more detections keeps its best, and is counted.", limits=(1, 5000),
        live=True)
    birth_rate: float = setting(
        0.2, "How often a new target appears.", "1/s", limits=(1e-6, 1e4), live=True)
    active_time: float = setting(
        20.0, "How long a target usually stays detectable, before it leaves or pauses.", "s",
        limits=(0.001, 1e9), live=True)
    pause_probability: float = setting(
        0.3, "The share of silences that are only pauses. Above 0.5, a silent track is still "
        "given out.", limits=(0, 0.999), live=True)
    memory: float = setting(
        5.0, "How long a silent target is remembered, and can take up its id again.", "s",
        limits=(0.001, 1e9), live=True)
    adapt: bool = setting(
        False, "Find `birth_rate`, `active_time`, and each sensor's `detection_probability` and "
        "`false_detections` while running. The settings are then only where the search starts.")
    follow: int = setting(
        -1, "The id of the track that `~/estimate` keeps to. -1: the tracker chooses, and says "
        "when it changes.", limits=(-1, 2**32 - 1), live=True)
    give_remembered: bool = setting(
        False, "Give out the remembered tracks too, marked as such: those that are unseen, out of "
        "view or too weak.", live=True)


@dataclass(frozen=True)
class TimeSettings:
    """What is done about stamps that are out of order or far apart."""

    max_lag: float = setting(
        0.5, "A measurement this far behind the newest is still fused, in stamp order. It also "
        "waits this long for its transform or its `CameraInfo`.", "s", limits=(0, 3600), live=True)
    max_gap: float = setting(
        10.0, "After a longer silence, start again from the next measurement. A slow sensor gets "
        "five of its usual intervals.", "s", limits=(0.001, 1e9), live=True)


@dataclass(frozen=True)
class OutputSettings:
    """When and where estimates go out."""

    rate: float = setting(
        0.0, "Estimates per second of stamp time, predicted through dropouts. 0: one estimate "
        "for each measurement.", "Hz", limits=(0, 10000), live=True)
    lead: float = setting(
        0.0, "Give each estimate for this much later than its measurement or tick, and stamp it "
        "so.", "s", limits=(0, 3600), live=True)
    tf: bool = setting(False, "Publish the estimate on `/tf` too.", live=True)
    child_frame_id: str = setting(
        "", "The child frame on `/tf`. Empty: the body's frame for an orientation, or else one "
        "named after the node.", live=True)
    imu_topic: str = setting(
        "", "A second topic for what `~/imu` carries, such as `imu/data`.", live=True)
    diagnostics_period: float = setting(
        1.0, "Time between reports on `/diagnostics`.", "s", limits=(0.01, 3600), live=True)


@dataclass(frozen=True)
class QueueSettings:
    """How much input the node lets wait for the filter."""

    size: int = setting(
        4000, "Messages that may wait on each topic. Beyond that the oldest are dropped.",
        limits=(1, 5000), fixed=True)
    max_wait: float = setting(
        1.0, "Messages that have waited longer are dropped, so that the output stays current.",
        "s", limits=(0.001, 1e9), live=True)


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
        "", "The path to the azimuth in any message, such as `usbl.azimuth`, `angle[0]` or "
        "`returns[].azimuth`. `[]` gives a scan.", grammar=parse_path)
    elevation: str = setting(
        "", "The path to the elevation. Empty beside an azimuth: it is not measured.",
        grammar=parse_path)
    vector: str = setting(
        "", "Instead of angles: the path to x, y and z or to three numbers, or three paths.",
        grammar=parse_paths)
    quaternion: str = setting(
        "", "Instead of angles: the path to x, y, z and w or to four numbers in that order, or "
        "four paths.", grammar=parse_paths)
    pixel: str = setting(
        "", "Instead of angles: the path to a pixel's x and y, or two paths.", grammar=parse_paths)
    values: str = setting(
        "", "For `cone`, `spectrum` and plug-ins: the path to a number or a list of numbers, or "
        "several such paths.", grammar=parse_paths)
    score: str = setting("", "The path to a detection's strength.", grammar=parse_path)
    id: str = setting("", "The path to a detection's number or name.", grammar=parse_path)
    category: str = setting(
        "", "The path to a detection's class. With several targets, a track keeps to its class.",
        grammar=parse_path)
    valid: str = setting(
        "", "The path to a flag, or a comparison such as `src_id == 3`. Where it is false, the "
        "message or detection is left out.", grammar=parse_condition)
    stamp: str = setting(
        "", "The path to the time; for a number, a unit may follow, as in `timestamp us`. Empty: "
        "the header's stamp, or else the time of arrival.", grammar=parse_stamp)
    scale: float = setting(
        1.0, "A factor on the angles, such as 0.1 for tenths of a degree with `degrees`.",
        limits=(-1e9, 1e9))

    @property
    def value(self) -> str:
        """The path to the measured value, whichever kind that is. Empty for a standard message."""
        return self.azimuth or self.vector or self.quaternion or self.pixel or self.values


@dataclass(frozen=True)
class SensorSettings:
    """One sensor. Its parameters are named `<name>.<field>`."""

    name: str = "bearing"
    type: str = setting(
        "spherical", "What the sensor measures. The topic may carry any message that suits it.",
        choices=tuple(BUILT_IN[SENSORS]), plugins=SENSORS)
    topic: str = setting(
        "", "Its topic. Empty: `measurement` for the first sensor, the sensor's name for others.",
        fixed=True)
    fields: FieldSettings = field(default_factory=FieldSettings, metadata={"group": FieldSettings})
    options: dict[str, Any] = field(default_factory=dict, hash=False)  # a plug-in's
    noise: NoiseSet | None = field(default=None, compare=False)  # what `noise_file` holds
    camera_info: str = setting(
        "camera_info", "For `fields.pixel`: the topic of the camera's `CameraInfo`.")
    rectified: bool = setting(
        False, "For `fields.pixel`: the pixels are of the rectified image, not of the raw one.")
    stddev: tuple[float, ...] = setting(
        (0.1,), "Its noise. One value: the same angle all round. Two: azimuth and elevation. "
        "Three: a quaternion's, about x, y and z. In radians even with `degrees`.", "rad",
        lengths=(1, 2, 3), limits=(1e-9, 100), live=True)
    noise_file: str = setting(
        "", "A noise set of its errors, used instead of `stddev` and a message's covariance.")
    baseline: float = setting(
        0.0, "For `cone`: if set, the value is this times the angle's cosine, and `stddev` is in "
        "its unit.", limits=(0, 1e12))
    broadside: bool = setting(
        False, "For `cone`: the array lies along y, and its angle counts from the xz plane.")
    grid: tuple[float, ...] = setting(
        (), "For `spectrum`: the first, last and count of the azimuths, which run fastest, and "
        "then of any elevations.", "rad", lengths=(0, 3, 6))
    gain: float = setting(
        0.0, "For `spectrum`: the factor that makes a value a log-likelihood. 0: find it while "
        "running.", limits=(0, 1e100), live=True)
    use_covariance: bool = setting(
        True, "Prefer a message's own covariance, where it has one, to `stddev`. Never applies "
        "to an accelerometer or a magnetometer. False also reads the parts of an `Imu` that a "
        "covariance of -1 marks as absent.", live=True)
    outlier_probability: float = setting(
        0.0, "The share of measurements that point anywhere at all.", limits=(0, 0.99), live=True)
    learn_noise: bool = setting(
        False, "Find its noise and outlier share while running. `stddev` and "
        "`outlier_probability` are then only where the search starts.", live=True)
    slow_stddev: float = setting(
        0.0, "An error that lasts and so does not average out, per axis.", "rad", limits=(0, 1))
    slow_time: float = setting(
        1.0, "How long that error lasts: its correlation falls to 1/e in this time.", "s",
        limits=(0.001, 1e9), live=True)
    mirror_normal: tuple[float, ...] = setting(
        (), "The normal of a plane whose two sides the sensor cannot tell apart, in its frame.",
        lengths=(0, 3))
    reference: tuple[float, ...] = setting(
        (), "For an orientation, the world direction that the sensor sees (empty: up for `imu`, "
        "north along y for `magnetic_field`). For a direction from quaternions, the body axis to "
        "follow (empty: x).", lengths=(0, 3))
    frame_id: str = setting(
        "", "Messages in another frame are dropped. Empty: the general `frame_id` if that is set "
        "and the sensor has no mounting, or else the frame of its first message.")
    mounting_rpy: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "The sensor's roll, pitch and yaw in the general `frame_id`, as in URDF.",
        "rad", lengths=(3,), limits=(-6.2832, 6.2832))
    mounting_from_tf: bool = setting(
        False, "Look the mounting up in tf instead. Needs the general `frame_id`.")
    optical: bool = setting(
        False, "The values are in a camera's optical frame: z forward, x right, y down.")
    degrees: bool = setting(False, "Angles, their covariance and a gyro's rates are in degrees.")
    clockwise: bool = setting(False, "The azimuth runs clockwise, seen from above.")
    polar: bool = setting(False, "The elevation is a polar angle, down from z.")
    azimuth_only: bool = setting(False, "Ignore the elevation.")
    axes: str = setting(
        "", "For swapped or reversed axes: which of its values to take for x, y and z, such as "
        "`y,-x,z`. Applies to vectors and quaternions, before the mounting.", grammar=parse_axes)
    delay: float = setting(
        0.0, "How late its stamps are. This is taken off them.", "s", limits=(-60, 60))
    hard_iron: tuple[float, ...] = setting(
        (), "For `magnetic_field`: an offset that is taken off each reading first, in the "
        "reading's unit.", lengths=(0, 3), limits=(-1e12, 1e12))
    soft_iron: tuple[float, ...] = setting(
        (), "For `magnetic_field`: a matrix, by rows, that multiplies the reading after "
        "`hard_iron` and before `axes`.", lengths=(0, 9), limits=(-1e12, 1e12))
    averaging_time: float = setting(
        0.0, "For `imu` and `magnetic_field` under `gyro` motion: average the vector over this "
        "time, turning it with the gyro. `stddev` is then the error of the average, at any "
        "message rate. 0: every message counts alone.", "s", limits=(0, 100), live=True)
    max_disturbance: float = setting(
        0.0, "For an averaged `magnetic_field` that gives a heading: ignore the field while its "
        "level and vertical parts are off their usual values by this share of its strength, for "
        "up to a minute. 0: never.", limits=(0, 10), live=True)
    use_accelerometer: bool = setting(
        True, "For `imu`: take the acceleration as a sight of up. False leaves only the gyro.")
    gyro_axes: str = setting(
        "", "For `imu`: `axes` for the gyro, where it differs from the accelerometer. Empty: the "
        "same.", grammar=parse_axes)
    gyro_scale: float = setting(
        1.0, "For `imu`: a factor on the gyro's readings, as for raw counts or a wrong range.",
        limits=(1e-9, 1e9))
    gyro_bias: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "For `imu`: the gyro's bias at start, in its frame.", "rad/s",
        lengths=(3,), limits=(-10, 10))
    max_gyro_bias: float = setting(
        0.035, "For `imu`: how large the bias may be, beyond `gyro_bias`. A steady turn about the "
        "vertical below this is taken for rest. 0: do not estimate the bias.",
        "rad/s", limits=(0, 1))
    gyro_scale_error: float = setting(
        0.0, "For `imu`: the gyro's error as a share of its reading. The faster the turn, the "
        "less it is trusted.", limits=(0, 1), live=True)
    gyro_range: float = setting(
        0.0, "For `imu`: the rate at which its gyro's axes clip. 0: tell it from the readings.",
        "rad/s", limits=(0, 1000), live=True)
    gyro_delay: float = setting(
        0.0, "For `imu`: how much older its readings are than their stamps, as its low-pass "
        "filter makes them. The estimate is carried on by this time.", "s", limits=(-0.1, 0.1),
        live=True)
    detection_probability: float = setting(
        0.9, "With several targets: the share of scans that detect a target which is active and "
        "in view.", limits=(0.001, 0.999), live=True)
    false_detections: float = setting(
        1.0, "With several targets: how many false detections a scan has, on average.",
        limits=(1e-6, 1e4), live=True)
    score_range: tuple[float, ...] = setting(
        (), "With several targets: the scores at which a detection's odds of being real are a "
        "tenth of, and ten times, those without a score. Empty: the scores are calibrated while "
        "running, on any scale.", lengths=(0, 2), live=True)
    field_of_view: tuple[float, ...] = setting(
        (), "With several targets: the width and height of what it sees, about its x axis or its "
        "optical axis. Empty: the image of `CameraInfo`, or else wherever its detections fall.",
        "rad", lengths=(0, 2), limits=(0.001, 6.2832))
    ignored_cones: tuple[float, ...] = setting(
        (), "With several targets: azimuth, elevation and radius of each cone in its frame whose "
        "detections are left out, such as a motor's.", "rad", lengths=tuple(range(0, 25, 3)),
        limits=(-6.2832, 6.2832), live=True)
    timeout: float = setting(
        2.0, "Warn when the sensor has been silent for this long. 0: silence is normal, as for a "
        "sensor that publishes only changes.", "s", limits=(0, 1e9), live=True)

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
