"""Messages as real drivers lay them out, and bags of them that carry their own definitions."""

import functools
import math

import numpy as np
from rosbags import rosbag2, typesys

from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.files.bags.types import typestore
from hrdf_ros.files.recordings.recording import open_recording
from hrdf_ros.sensors.measurement import SECOND

START = 1_700_000_000 * SECOND
HEADER = "std_msgs/Header header"
LAYOUTS = {
    "odas_ros_msgs/OdasSsl": "float64 x; float64 y; float64 z; float64 e",
    "odas_ros_msgs/OdasSslArrayStamped": f"{HEADER}; OdasSsl[] sources",
    "odas_ros_msgs/OdasSst": "int64 id; float64 x; float64 y; float64 z; float64 activity",
    "odas_ros_msgs/OdasSstArrayStamped": f"{HEADER}; OdasSst[] sources",
    "vision_msgs/Point2D": "float64 x; float64 y",
    "vision_msgs/Pose2D": "Point2D position; float64 theta",
    "vision_msgs/BoundingBox2D": "Pose2D center; float64 size_x; float64 size_y",
    "vision_msgs/ObjectHypothesis": "string class_id; float64 score",
    "vision_msgs/ObjectHypothesisWithPose": (
        "ObjectHypothesis hypothesis; geometry_msgs/PoseWithCovariance pose"
    ),
    "vision_msgs/Detection2D": (
        f"{HEADER}; ObjectHypothesisWithPose[] results; BoundingBox2D bbox; string id"
    ),
    "vision_msgs/Detection2DArray": f"{HEADER}; Detection2D[] detections",
    "apriltag_msgs/Point": "float64 x; float64 y",
    "apriltag_msgs/AprilTagDetection": (
        "string family; int32 id; int32 hamming; float32 goodness; float32 decision_margin; "
        "Point centre; Point[4] corners; float64[9] homography"
    ),
    "apriltag_msgs/AprilTagDetectionArray": f"{HEADER}; AprilTagDetection[] detections",
    "radar_msgs/RadarReturn": (
        "float32 range; float32 azimuth; float32 elevation; float32 doppler_velocity; "
        "float32 amplitude"
    ),
    "radar_msgs/RadarScan": f"{HEADER}; RadarReturn[] returns",
}
# Made up, after the manner of acoustic modems, ultra-wideband tags and PX4.
OTHER_LAYOUTS = {
    "modem/Fix": "int16 azimuth; int16 elevation; bool ok",
    "modem/Report": f"{HEADER}; uint8 source; string note; Fix usbl; float32[2] angle",
    "tag/Lists": (
        "uint64 ticks; float64 seconds; uint32 up_ms; builtin_interfaces/Time time; "
        "float32[] azimuths; float64[] elevations; uint8[] levels; string[] names; bool ready"
    ),
    "px4_msgs/SensorUwb": "uint64 timestamp; float32 aoa_azimuth_dev; float32 aoa_elevation_dev",
}
INFO, TF = "sensor_msgs/msg/CameraInfo", "tf2_msgs/msg/TFMessage"
FOCAL, CENTRE, BARREL = 500.0, (320.0, 240.0), -0.2


def full_name(name):
    return name if "/msg/" in name else name.replace("/", "/msg/")


@functools.cache
def store():
    types = dict(typestore().fielddefs)
    for name, fields in (LAYOUTS | OTHER_LAYOUTS).items():
        types |= typesys.get_types_from_msg(fields.replace("; ", "\n"), full_name(name))
    made = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    made.register({name: types[name] for name in types.keys() - made.fielddefs.keys()})
    return made


def build(name, values=None, types=None):
    """A rosbags message from nested dicts and lists. What is left out is zero."""
    types, values = types or store(), values or {}
    fields = dict(types.fielddefs[full_name(name)][1])
    assert values.keys() <= fields.keys(), values
    made = [_field(*kind, values.get(field), types) for field, kind in fields.items()]
    return types.types[full_name(name)](*made)


def _field(node, detail, value, types):
    if node.name == "NAME":
        return build(detail, value, types)
    if node.name == "BASE":
        return ("" if detail[0] == "string" else 0) if value is None else value
    element, length = detail
    items = [None] * length * (node.name == "ARRAY") if value is None else value
    items = [_field(*element, item, types) for item in items]
    is_plain = element[0].name == "NAME" or element[1][0] == "string"
    return items if is_plain else np.array(items, element[1][0])


def serialized(name, values=None, **options):
    return bytes(store().serialize_cdr(build(name, values), full_name(name), **options))


def header(stamp, frame="sensor"):
    return {
        "stamp": dict(zip(("sec", "nanosec"), divmod(stamp, SECOND), strict=True)),
        "frame_id": frame,
    }


def xyz(values):
    return dict(zip("xyzw", map(float, values), strict=False))


def transforms(stamp, *links):
    """A TFMessage's values, from each link's parent, child and SciPy rotation."""
    return {
        "transforms": [
            {
                "header": header(stamp, parent),
                "child_frame_id": child,
                "transform": {"rotation": xyz(rotation.as_quat())},
            }
            for parent, child, rotation in links
        ]
    }


def camera_info():
    """A barrel lens, whose rectified image has another focal length and centre."""
    return {
        "header": header(START, "camera_optical"),
        "distortion_model": "plumb_bob",
        "d": [BARREL, 0, 0, 0, 0],
        "k": [FOCAL, 0, CENTRE[0], 0, FOCAL, CENTRE[1], 0, 0, 1],
        "r": np.eye(3).ravel().tolist(),
        "p": [400, 0, 300, 0, 0, 400, 250, 0, 0, 0, 1, 0],
    }


def pixel(direction, rectified=False):
    """Where that camera shows a direction with x forward."""
    x, y = -direction[1] / direction[0], -direction[2] / direction[0]
    if rectified:
        return xyz((300 + 400 * x, 250 + 400 * y))
    gain = FOCAL * (1 + BARREL * (x * x + y * y))
    return xyz((CENTRE[0] + gain * x, CENTRE[1] + gain * y))


def _box(direction, score):
    results = [
        {"hypothesis": {"class_id": name, "score": s}}
        for name, s in (("cat", 0.1), ("person", score))
    ]
    return {"results": results, "bbox": {"center": {"position": pixel(direction)}}}


def _radar_return(direction, score):
    x, y, z = direction
    return {"azimuth": math.atan2(y, x), "elevation": math.asin(z), "amplitude": 30 * score}


# For each shipped config: its topic, its type, the list, and an element from a direction and score.
READY = {
    "odas": (
        "ssl",
        "odas_ros_msgs/OdasSslArrayStamped",
        "sources",
        lambda d, s: {**xyz(d), "e": s},
    ),
    "odas_tracked": (
        "sst",
        "odas_ros_msgs/OdasSstArrayStamped",
        "sources",
        lambda d, s: {"id": 3, **xyz(d), "activity": s},
    ),
    "detections": ("detections", "vision_msgs/Detection2DArray", "detections", _box),
    "apriltag": (
        "detections",
        "apriltag_msgs/AprilTagDetectionArray",
        "detections",
        lambda d, s: {"family": "36h11", "decision_margin": 90 * s, "centre": pixel(d, True)},
    ),
    "radar": ("radar_scan", "radar_msgs/RadarScan", "returns", _radar_return),
}


def ready_entries(config, target, count=60):
    """Scans of a still target, each beside a weaker detection that is anywhere ahead."""
    topic, kind, field, element = READY[config]
    rng, entries = np.random.default_rng(0), []
    for index in range(count):
        seen = target + rng.normal(0.0, 0.01, 3), [1.0, *rng.uniform(-0.5, 0.5, 2)]
        items = [element(d / np.linalg.norm(d), s) for d, s in zip(seen, (0.9, 0.3), strict=True)]
        items += [{}] * config.startswith("odas")
        stamp = START + index * SECOND // 20
        values = {"header": header(stamp), field: items[:: rng.choice([-1, 1])]}
        entries.append((f"/{topic}", stamp, kind, values))
    return entries


def write_bag(path, entries, storage="SQLITE3"):
    """A bag of (topic, time, type, values or bytes)."""
    links = {}
    with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]) as writer:
        for topic, time, kind, values in sorted(entries, key=lambda entry: entry[1]):
            if topic not in links:
                links[topic] = writer.add_connection(topic, full_name(kind), typestore=store())
            data = values if isinstance(values, bytes) else serialized(kind, values)
            writer.write(links[topic], time, data)
    return path


def replayed(path, config=None, overrides=()):
    """A bag's estimates, and the tracker that made them."""
    with open_recording(path, config, overrides) as recording:
        recording.require_measurements()
        tracker = Setup(recording.settings, None, recording.mountings()).tracker()
        measurements = [each.measurement for each in recording.records() if each.measurement]
    return [estimate for each in measurements for estimate in tracker.process(each)], tracker
