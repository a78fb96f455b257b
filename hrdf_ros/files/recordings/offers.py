"""What could be tracked in a bag, and the parameters that would read it."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from hrdf_ros.errors import InputError
from hrdf_ros.files.bags.reader import BagReader
from hrdf_ros.files.bags.types import typestore
from hrdf_ros.files.configs.reader import read_parameters
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.decoder import Decoder
from hrdf_ros.files.messages.layout import MessageLayout
from hrdf_ros.files.recordings.settings import find_config
from hrdf_ros.sensors.measurement import Detection, Measurement, UnusableError
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.paths import Path, show_path

# How plainly a topic is a sensor's: by a type made for one, by a type that may be, or by a guess.
PLAIN, KNOWN, GUESSED = range(3)

_PLAIN_TYPES = (
    *(messages.SPHERICAL, messages.VECTOR, messages.POINT, messages.MAGNETIC_FIELD),
    *(messages.IMU, messages.QUATERNION, messages.POSE),
)
# The shipped configs whose paths are so particular that a message which has them is theirs.
_READY = ("odas", "odas_tracked", "detections", "apriltag", "radar")
_BARE = re.compile(r"std_msgs/msg/(U?Int|Float)\d+|geometry_msgs/msg/(Vector3|Point|Quaternion)")
_NAMES = {
    "azimuth": re.compile(r"azimuth|bearing|(^|_)(az|azi|angle|doa|aoa|heading|yaw)(_|$)"),
    "elevation": re.compile(r"elevation|(^|_)(el|elev)(_|$)"),
}
_SAMPLE = 2000  # messages that show the range of an angle


class Offer(NamedTuple):
    """One way to read a topic.

    Attributes:
        rank: `PLAIN`, `KNOWN` or `GUESSED`.
        parameters: The sensor's, without its name.
        config: The shipped config that is made for it, if one is.
    """

    topic: str
    rank: int
    parameters: Mapping[str, Any]
    config: str = ""


def offers(bag: BagReader) -> list[Offer]:
    """Offer each topic that may hold a direction or an orientation, the plainest first."""
    found = []
    for topic, (kind, count, *_) in sorted(bag.topics.items()):
        if count and kind in messages.SENSOR_TYPES:
            rank = PLAIN if kind in _PLAIN_TYPES else KNOWN
            found.append(Offer(topic, rank, {"type": messages.SENSOR_TYPES[kind]}))
        elif count and (kind not in typestore().fielddefs or _BARE.fullmatch(kind)):
            with suppress(InputError):
                layout = bag.topics[topic].layout
                found += filter(None, [_ready(topic, layout) or _guess(topic, layout)])
    return sorted(found, key=lambda offer: offer.rank)


def examined(bag: BagReader, offer: Offer) -> Offer:
    """Add what only its messages show: the part of a pose that counts, or an angle's unit."""
    kind = bag.topics[offer.topic].type
    if is_pose(kind) and _is_about_position(bag, offer.topic):
        return offer._replace(parameters={"type": "point"})
    if offer.rank == GUESSED and "fields.azimuth" in offer.parameters:
        return offer._replace(parameters={**offer.parameters, **_unit(bag, offer)})
    return offer


def is_pose(message_type: str) -> bool:
    """Tell whether a message holds both a position and an orientation."""
    return message_type != messages.IMU and all(messages.PARTS.get(message_type, [""]))


def fits(bag: BagReader, topic: str, settings: Settings, sensor: str) -> bool:
    """Tell whether a sensor can read a topic as it is set."""
    try:
        Decoder(bag.topics[topic].layout, settings, sensor)
    except InputError:
        return False
    return True


def flags(sensor: str, parameters: Mapping[str, Any]) -> str:
    """Spell a sensor's parameters as they are typed on a command line."""
    shown = {key: str(v).lower() if isinstance(v, bool) else v for key, v in parameters.items()}
    return " ".join(f"-p {shlex.quote(f'{sensor}.{key}:={value}')}" for key, value in shown.items())


def _ready(topic: str, layout: MessageLayout) -> Offer | None:
    for name in _READY:
        values = read_parameters(find_config(name))
        with suppress(InputError):
            Decoder(layout, Settings.from_parameters(values), "bearing")
            own = {key.removeprefix("bearing."): value for key, value in values.items()}
            needed = {k: v for k, v in own.items() if k.startswith(("fields.", "rectified"))}
            return Offer(topic, KNOWN, needed, name)
    return None


def _guess(topic: str, layout: MessageLayout) -> Offer | None:
    """Guess by the names of the fields."""
    numbers = [path for path, field in layout.leaves() if field.is_number and path.count(None) < 2]
    named = {
        role: [path for path in numbers if pattern.search(_last_name(path).lower())]
        for role, pattern in _NAMES.items()
    }
    azimuths = [path for path in named["azimuth"] if path not in named["elevation"]]
    if azimuths := azimuths or (numbers if layout.name.startswith("std_msgs/") else []):
        azimuth = min(azimuths, key=lambda path: "azimuth" not in _last_name(path))
        paths = {"fields.azimuth": show_path(azimuth)}
        for path in named["elevation"]:
            if path[:-1] == azimuth[:-1]:
                paths.setdefault("fields.elevation", show_path(path))
        return Offer(topic, GUESSED, paths)
    for *parent, _ in (path for path in numbers if path[-1] == "x"):
        axes = [axis for axis in "xyzw" if (*parent, axis) in numbers]
        if axes[:3] == [*"xyz"]:
            role = "fields.quaternion" if axes[3:] else "fields.vector"
            return Offer(topic, GUESSED, {role: show_path(tuple(parent)) or ",".join(axes)})
    return None


def _last_name(path: Path) -> str:
    return [step for step in path if isinstance(step, str)][-1]


def _unit(bag: BagReader, offer: Offer) -> dict[str, Any]:
    """Find the likeliest unit, for a question. Whole numbers are never radians."""
    readings = islice(_readings(bag, offer.topic, offer.parameters), _SAMPLE)
    angles = [each.angles[0] for each in readings if each.angles and math.isfinite(each.angles[0])]
    largest = max(map(abs, angles), default=0.0)
    if largest <= math.tau and not all(angle.is_integer() for angle in angles):
        return {"degrees": False}
    if largest <= 360.0:
        return {"degrees": True}
    return {"degrees": True, "fields.scale": 0.1 if largest <= 3600.0 else 0.01}


def _is_about_position(bag: BagReader, topic: str) -> bool:
    """Tell whether a pose's orientation is only a filler, as a detector of points leaves it."""
    turns = (each.quaternion for each in _readings(bag, topic, {"type": "quaternion"}))
    first = next(turns, None)
    if first is None or any(_differs(turn or (), first) for turn in turns):
        return False
    points = (each.vector or () for each in _readings(bag, topic, {"type": "point"}))
    start = next(points, ())
    # An odometry's position is the robot's own, and no direction to anything.
    is_own = bag.topics[topic].type == messages.ODOMETRY
    is_blank = not any(first[:3]) or math.isnan(sum(first))
    moves = any(_differs(point, start) for point in points)
    return not is_own and (moves or (is_blank and any(start)))


def _differs(first: tuple[float, ...], second: tuple[float, ...]) -> bool:
    return math.dist(first, second) > 1e-9


def _readings(
    bag: BagReader, topic: str, parameters: Mapping[str, Any]
) -> Iterator[Measurement | Detection]:
    settings = Settings.from_parameters({f"bearing.{k}": v for k, v in parameters.items()})
    decoder = Decoder(bag.topics[topic].layout, settings, "bearing")
    for _, time, data in bag.read_cdr([topic]):
        with suppress(UnusableError):
            measurement = decoder.decode(data, time)
            yield from (measurement,) if measurement.scan is None else measurement.scan
