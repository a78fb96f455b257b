"""The hand-made encodings against rclpy's."""

import functools
import itertools
import math
import struct

import numpy as np
import pytest
from hrdf_interfaces.msg import Estimate
from rclpy.serialization import deserialize_message, serialize_message
from tracker_rig import make, said

from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.messages import messages
from hrdf_ros.files.messages.cdr import encode_estimate
from hrdf_ros.files.messages.decoder import Decoder
from hrdf_ros.ros.message_types import installed_layout, message_class
from hrdf_ros.sensors.measurement import Detection, Measurement, UnusableError
from hrdf_ros.settings.table import SensorSettings
from hrdf_ros.tracking.tracker import Tracker

FRAMES = ["", "a", "abc", "abcd", "base_li", "base_lin", "cámara"]  # every padding
STAMP = 1_700_000_000_123_456_789
TURN, RATE = (0.1, 0.2, 0.3, 0.4), (5.0, 6.0, 7.0)
NINE = tuple(np.arange(1.0, 10.0))


def single(sensor):
    """The installed types that hold one reading."""
    kinds = {*SensorSettings(type=sensor).kind.messages} - {messages.SCAN, messages.POSES}
    return sorted(filter(message_class, kinds))


def blank(kind):
    return message_class(kind)()


@functools.cache
def decoder(kind, sensor):
    settings = load_config(None, {"sensors": ["name"], "name.type": sensor})
    return Decoder(installed_layout(kind), settings, "name")


CONTENTS = [
    *(
        (sensor, kind, {"vector": (1.0, -2.0, math.inf)})
        for sensor in ("vector", "point", "imu", "magnetic_field")
        for kind in single(sensor)
    ),
    *(("quaternion", kind, {"quaternion": TURN}) for kind in single("quaternion")),
    ("spherical", messages.SPHERICAL, {"angles": (1.0, 2.0)}),
    ("spherical", messages.SPHERICAL, {"angles": (1.0, 2.0), "covariance": TURN}),
    ("imu", messages.IMU, {"angular_velocity": RATE, "vector": (1.0, 2.0, 3.0)}),
    ("quaternion", messages.POSE_WITH_COVARIANCE, {"quaternion": TURN, "covariance": NINE}),
    ("point", messages.POSE_WITH_COVARIANCE, {"vector": RATE, "covariance": NINE}),
    ("quaternion", messages.TRANSFORM, {"quaternion": TURN, "child_frame_id": "head"}),
    ("point", messages.POSES, {"scan": (Detection(vector=RATE), Detection(vector=TURN[:3]))}),
    ("spherical", messages.SCAN, {"scan": ()}),
    (
        "spherical",
        messages.SCAN,
        {
            "scan": (
                Detection((1.0, 2.0), None, None, TURN, 0.5, "a"),
                Detection((3.0, 4.0), score=0),
            )
        },
    ),
    ("quaternion", messages.IMU, {"quaternion": TURN, "covariance": NINE}),
]


@pytest.mark.parametrize(("sensor", "kind", "values"), CONTENTS)
def test_a_measurement_comes_back_from_rclpy_s_bytes_but_not_from_a_part(sensor, kind, values):
    for frame in FRAMES:
        measurement = Measurement("name", STAMP, frame, arrival=5, message_type=kind, **values)
        data = serialize_message(messages.fill_measurement(blank(kind), kind, measurement, blank))
        assert decoder(kind, sensor).decode(data, 5) == measurement
    for length in range(len(data) - 8):
        with pytest.raises(UnusableError, match=kind):
            decoder(kind, sensor).decode(data[:length], 5)


@pytest.mark.parametrize(
    ("values", "absent"),
    [
        ({"bearing.type": "imu", "motion.model": "gyro"}, None),
        ({"bearing.type": "imu"}, "linear_acceleration"),
        ({"bearing.type": "quaternion"}, "orientation"),
    ],
)
def test_the_parts_that_an_imu_marks_as_absent_are_not_read(values, absent):
    sent = Measurement("bearing", STAMP, angular_velocity=RATE)
    data = serialize_message(messages.fill_measurement(blank(messages.IMU), messages.IMU, sent))
    reader = Decoder(installed_layout(messages.IMU), load_config(None, values), "bearing")
    read = reader.decode(data, 5)
    assert (read.vector, read.quaternion) == (None, None)
    if absent:
        assert f"{absent}_covariance starts with -1" in str(read.fault)
    else:
        assert (read.angular_velocity, read.fault) == (RATE, None)


def test_a_gyro_that_is_marked_as_absent_names_the_setting_that_reads_it():
    sent = Measurement("imu", STAMP, vector=(0.0, 0.0, 9.8), angular_velocity=RATE)
    message = messages.fill_measurement(blank(messages.IMU), messages.IMU, sent)
    message.angular_velocity_covariance[0] = -1.0

    def outcome(**values):
        tracker = make("imu_tilt", **values)
        decoder = Decoder(installed_layout(messages.IMU), tracker.settings, "imu")
        return tracker.process(decoder.decode(serialize_message(message), 5)), said(tracker)

    estimates, text = outcome()
    assert not estimates and "angular_velocity_covariance starts with -1" in text
    assert "-p imu.use_covariance:=false" in text
    (estimate,), text = outcome(imu__use_covariance=False)
    assert any(estimate.angular_velocity) and not text


@pytest.mark.parametrize(
    ("encoding", "layout"), [(0, ">iII8s4x3d"), (6, ">iII8s3d"), (7, "<iII8s3d")]
)
def test_other_byte_orders_and_cdr2_are_read(encoding, layout):
    data = bytes([0, encoding, 0, 0]) + struct.pack(layout, -1, 2, 6, b"sonar", 1.0, 2.0, 3.0)
    expected = Measurement("name", -999_999_998, "sonar", vector=(1.0, 2.0, 3.0), arrival=5)
    read = decoder(messages.VECTOR, "vector").decode(data, 5)
    assert read == expected._replace(message_type=messages.VECTOR)


def test_rclpy_reads_every_field_of_an_estimate():
    for state, frame in itertools.product(("direction", "axis", "orientation"), FRAMES):
        start = {"initial.point": TURN if state == "orientation" else RATE}
        tracker = Tracker(
            load_config(None, {"state": state, "bearing.type": "quaternion", **start})
        )
        (estimate,) = tracker.process(Measurement("bearing", STAMP, quaternion=(0, 0, 0.6, 0.8)))
        estimate = estimate._replace(frame_id=frame, predicted=len(frame) % 2 == 1)
        message = deserialize_message(encode_estimate(estimate), Estimate)
        assert (messages.read_stamp(message.header.stamp), message.header.frame_id) == (
            STAMP,
            frame,
        )
        for field in Estimate.get_fields_and_field_types().keys() - {"header"}:
            assert np.array_equal(getattr(message, field), getattr(estimate, field)), field
