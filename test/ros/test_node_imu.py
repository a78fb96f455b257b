"""The node in the place of an IMU filter: imu/data_raw and imu/mag in, imu/data out."""

import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from ros_rig import START, STEP, stamp
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, MagneticField

from hrdf_ros.files.messages.messages import fill_coordinates, fill_header

CONFIG = "package://hrdf_ros/config/imu_filter.yaml"
COUNT, YAW_RATE = 150, 0.4
TILT = Rotation.from_euler("xyz", [0.3, -0.2, 1.0])


def truth(index):
    """The orientation of the sensor's frame in an east-north-up world."""
    return Rotation.from_rotvec([0.0, 0.0, YAW_RATE * index * STEP / 1e9]) * TILT


def feed(rig, gyro_unit):
    sent = []
    for index in range(COUNT):
        imu, field, to_sensor = Imu(), MagneticField(), truth(index).inv()
        imu.orientation_covariance[0] = -1.0
        imu.angular_velocity_covariance[::4] = imu.linear_acceleration_covariance[::4] = 0.01
        fill_coordinates(imu.angular_velocity, to_sensor.apply([0.0, 0.0, YAW_RATE / gyro_unit]))
        fill_coordinates(imu.linear_acceleration, to_sensor.apply([0.0, 0.0, 9.81]))
        fill_coordinates(field.magnetic_field, to_sensor.apply([0.0, 2e-5, -4e-5]))
        for message, topic in (imu, "/imu/data_raw"), (field, "/imu/mag"):
            fill_header(message.header, START + index * STEP, "imu_link")
            rig.send(message, topic)
        sent.append(imu)
        if index % 10 == 0:  # In one burst, a topic could fall behind the other past time.max_lag.
            rig.sensor("received", index + 1, "magnetometer")
            rig.sensor("received", index + 1, "imu")
    return sent


@pytest.mark.parametrize("is_plain", [True, False], ids=["plain", "mounted, in degrees"])
def test_each_message_comes_back_with_its_own_frames_orientation(start, is_plain):
    mounting = {f"{name}.mounting_rpy": [0.5, 0.0, 1.5] for name in ("imu", "magnetometer")}
    extras = {} if is_plain else {**mounting, "imu.degrees": True, "output.lead": 0.1}
    rig = start(extras, CONFIG)
    own = rig.listen(Imu, "imu")
    answers = rig.network.listen(Imu, "/imu/data")
    best_effort = rig.network.listen(Imu, "/imu/data", qos_profile_sensor_data)
    sent = feed(rig, 1.0 if is_plain else np.pi / 180.0)
    rig.network.wait_for(lambda: len(own) == len(answers) == COUNT and best_effort, "all answers")
    assert [each.header for each in answers] == [each.header for each in sent]
    last = answers[-1]
    assert own[-1] == last

    turn = last.orientation
    error = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]) * truth(COUNT - 1).inv()
    assert error.magnitude() < 0.01
    covariance = np.reshape(last.orientation_covariance, (3, 3))
    assert covariance == pytest.approx(covariance.T) and np.linalg.eigvalsh(covariance)[0] > 0.0
    rate = last.angular_velocity
    assert (rate.x, rate.y, rate.z) == pytest.approx(TILT.inv().apply([0.0, 0.0, YAW_RATE]))
    assert last.linear_acceleration == sent[-1].linear_acceleration
    assert last.angular_velocity_covariance[0] == (0.01 if is_plain else 0.0)

    rig.sensor("fused", COUNT, "magnetometer")
    stamps = [stamp(each) for each in rig.estimates]
    assert len(stamps) > COUNT / 2 and np.all(np.diff(stamps) > 0)
