"""Write a recording or a run of the tracker, as a table or as a bag, in constant memory."""

from __future__ import annotations

import io
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

from hrdf_ros.evaluation.scoring import Outcome
from hrdf_ros.evaluation.truth import Point, Record
from hrdf_ros.files.atomic import atomic_file
from hrdf_ros.files.bags.types import blank
from hrdf_ros.files.bags.writer import BagWriter, write_bag
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.cdr import encode_estimate
from hrdf_ros.files.recordings.bag import TRUTH_TOPIC
from hrdf_ros.sensors.measurement import SECOND, Measurement
from hrdf_ros.settings.checked import Settings

ESTIMATE_TOPIC = "/hrdf/estimate"

_COORDINATES = {3: ("x", "y", "z"), 4: ("qx", "qy", "qz", "qw")}
_SENSOR_COLUMNS = {
    "spherical": ("azimuth", "elevation"),
    "imu": ("gx", "gy", "gz", "ax", "ay", "az"),
    "magnetic_field": ("mx", "my", "mz"),
}


def write_recording(
    destination: Destination, settings: Settings, records: Iterable[Record]
) -> None:
    """Write a simulated recording, in which each stamp has the truth and then every sensor."""
    if destination.storage != "csv":
        _write_messages(destination, settings, records)
        return
    measured = [name for each in settings.sensor.values() for name in _SENSOR_COLUMNS[each.type]]
    true = _COORDINATES[4] if settings.dimension == 4 else _SENSOR_COLUMNS["spherical"]
    write_table(destination, [*measured, *_prefixed("true", true)], _recording_rows(records))


def write_run(
    destination: Destination, settings: Settings, run: Iterable[Record | Outcome], has_truth: bool
) -> None:
    """Write what `Replay.run` yields: a table of the estimates, or a bag with their input too."""
    if destination.storage != "csv":
        _write_messages(destination, settings, run)
        return
    point = _COORDINATES[settings.dimension]
    header = [*point, "azimuth", "elevation", "radius", "probability", "modes"]
    has_measured = any(
        not sensor.azimuth_only and (len(point) == 3 or sensor.type == "quaternion")
        for sensor in settings.sensor.values()
    )
    if has_measured:
        header += _prefixed("measured", point)
    if has_truth:
        header += [*_prefixed("true", point), "error"]
    symmetric, unknown = settings.state != "direction", ("",) * len(point)

    def row(outcome: Outcome) -> tuple[int, Sequence[object]]:
        estimate = outcome.estimate
        values: list[object] = [*estimate.point, estimate.azimuth, estimate.elevation]
        values += outcome.radius, estimate.probability, estimate.modes
        for other in [outcome.measured] * has_measured + [outcome.truth] * has_truth:
            values += (other and _nearer(other, estimate.point, symmetric)) or unknown
        if has_truth:
            values.append(outcome.error if outcome.truth else "")
        return estimate.stamp, values

    write_table(destination, header, (row(item) for item in run if isinstance(item, Outcome)))


def _prefixed(prefix: str, names: Iterable[str]) -> list[str]:
    return [f"{prefix}_{name}" for name in names]


def _nearer(point: Point, estimate: Point, symmetric: bool) -> Point:
    flip = symmetric and math.dist(point, estimate) > math.sqrt(2.0)
    return tuple(-x for x in point) if flip else point


def _recording_rows(records: Iterable[Record]) -> Iterator[tuple[int, Sequence[object]]]:
    for stamp, group in itertools.groupby(records, attrgetter("time")):
        measured: list[object] = []
        true: Point = ()
        for _, measurement, truth in group:
            if measurement:
                measured += measurement.angles or ()
                measured += (measurement.angular_velocity or ()) + (measurement.vector or ())
            elif truth and len(true := truth.point) == 3:
                x, y, z = true
                true = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
        yield stamp, (*measured, *true)


def write_table(
    destination: Destination, header: Sequence[str], rows: Iterable[tuple[int, Sequence[object]]]
) -> None:
    """Write rows of a stamp and values. The header is that of the values."""
    separator = "\t" if destination.path.suffix.lower() == ".tsv" else ","
    with atomic_file(destination.path) as file, io.TextIOWrapper(file, "utf-8") as stream:
        stream.write(separator.join(["t", *header]) + "\n")
        for stamp, values in rows:
            stream.write(separator.join([_seconds(stamp), *map(str, values)]) + "\n")


def _seconds(stamp: int) -> str:
    """A stamp with all its digits, which a float does not hold of a date."""
    whole, fraction = divmod(abs(stamp), SECOND)
    return f"{'-' * (stamp < 0)}{whole}.{f'{fraction:09d}'.rstrip('0') or '0'}"


def _write_messages(
    destination: Destination, settings: Settings, items: Iterable[Record | Outcome]
) -> None:
    frame = settings.frame_id or "base_link"
    with write_bag(destination) as bag:
        time = 0
        for item in items:
            if isinstance(item, Outcome):
                bag.write_cdr(
                    ESTIMATE_TOPIC, time, messages.ESTIMATE, encode_estimate(item.estimate)
                )
                continue
            time, measurement, truth = item
            if truth and len(truth.point) == 3:
                _write_truth(bag, time, *truth, frame)
            elif truth:
                _write_truth(bag, time, *truth, settings.world_frame_id or "world")
            if measurement:
                write_measurement(bag, time, measurement, settings)


def write_measurement(
    bag: BagWriter, time: int, measurement: Measurement, settings: Settings
) -> None:
    """Add a measurement on its sensor's topic, unless it is faulty."""
    if measurement.fault:
        return
    sensor = settings.sensor[measurement.sensor]
    kind = messages.carrier(measurement, sensor)
    if sensor.fields.pixel:  # Its rays are not in the optical frame.
        measurement = measurement._replace(frame_id="")
    message = messages.fill_measurement(blank(kind), kind, measurement, blank)
    bag.write(_full_name(sensor.topic), time, message)


def _write_truth(bag: BagWriter, time: int, stamp: int, point: Point, frame: str) -> None:
    message = blank(messages.VECTOR if len(point) == 3 else messages.QUATERNION)
    messages.fill_header(message.header, stamp, frame)
    messages.fill_coordinates(message.vector if len(point) == 3 else message.quaternion, point)
    bag.write(TRUTH_TOPIC, time, message)


def _full_name(topic: str) -> str:
    """A topic as the node `hrdf` resolves it in the root namespace."""
    return "/hrdf" + topic[1:] if topic.startswith("~") else "/" + topic.lstrip("/")
