"""What the node publishes for a plain stream of bearings."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3Stamped
from hrdf_interfaces.srv import SetState
from ros_rig import START, STEP, angle, bearings, stamp, summary
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.paths import package_folder
from hrdf_ros.files.yaml_io import load_yaml
from hrdf_ros.ros.node import outputs
from hrdf_ros.ros.node.qos import QosOverrides
from hrdf_ros.sphere.geometry import from_angles
from hrdf_ros.tracking.tracker import Tracker


def xyz(point):
    return point.x, point.y, point.z


def test_each_measurement_gets_the_offline_estimate_with_its_stamp_and_frame(rig):
    measurements = bearings(200)
    estimates = rig.track(measurements)
    assert summary(estimates) == rig.offline(measurements)
    assert [stamp(each) for each in estimates] == [each.stamp for each in measurements]
    assert {(each.header.frame_id, each.state) for each in estimates} == {("sonar", "direction")}
    last = estimates[-1]
    assert last.point == pytest.approx(from_angles(last.azimuth, last.elevation))
    assert angle(last.point, from_angles(0.3, 0.2)) < last.radius < estimates[0].radius
    assert (last.modes, last.predicted, len(last.covariance)) == (1, False, 4)


def test_the_forms_for_stock_tools_show_the_same_estimate(rig):
    directions = rig.listen(Vector3Stamped, "direction")
    poses = rig.listen(PoseWithCovarianceStamped, "pose")
    clouds = rig.listen(PointCloud2, "samples")
    last = rig.track(bearings(10, azimuth=2.0, elevation=-0.7))[-1]
    rig.network.wait_for(lambda: len(directions) == len(poses) == len(clouds) == 10, "all forms")
    assert directions[-1].header == poses[-1].header == clouds[-1].header == last.header
    assert xyz(directions[-1].vector) == tuple(last.point)

    turn = poses[-1].pose.pose.orientation
    assert Rotation.from_quat([*xyz(turn), turn.w]).apply([1, 0, 0]) == pytest.approx(last.point)
    covariance = np.reshape(poses[-1].pose.covariance, (6, 6))
    assert min(np.diag(covariance)[:3]) >= 1e6  # The position is not measured.
    variances = np.linalg.eigvalsh(covariance[3:, 3:])[-2:]
    assert variances == pytest.approx(np.linalg.eigvalsh(np.reshape(last.covariance, (2, 2))))

    assert [field.name for field in clouds[-1].fields] == ["x", "y", "z", "weight"]
    rows = np.frombuffer(clouds[-1].data, "<f4").reshape(5, 4)
    assert rows[:, 3].sum() == pytest.approx(1.0)
    assert all(0.0 < angle(row[:3], last.point) + 1e-9 < last.radius for row in rows)


def test_markers_show_the_estimate_its_region_and_the_density(rig):
    last = rig.track(bearings(10))[-1]
    # Nothing was drawn so far, so a late listener still gets the newest estimate.
    arrays = rig.listen(MarkerArray, "markers")
    rig.network.wait_for(lambda: arrays, "markers")
    shapes = {marker.ns: marker for marker in arrays[-1].markers}
    assert all(marker.header == last.header for marker in shapes.values())
    assert xyz(shapes["estimate"].points[-1]) == pytest.approx(last.point)
    rim = [angle(xyz(point), last.point) for point in shapes["region"].points]
    assert rim == pytest.approx([last.radius] * len(rim))
    inside = [angle(xyz(point), last.point) < last.radius for point in shapes["density"].points]
    assert 0.85 < np.mean(inside) <= 1.0
    assert len(shapes["density"].colors) == len(inside)

    view = load_yaml(package_folder() / "config" / "hrdf.rviz")["Visualization Manager"]
    displays = {each["Topic"]["Value"]: each for each in view["Displays"] if "Topic" in each}
    assert set(displays["/hrdf/markers"]["Namespaces"]) == set(shapes)
    assert all(rig.network.node.count_publishers(topic) == 1 for topic in displays)


def test_optional_outputs_are_built_only_while_someone_listens(module_rig, monkeypatch):
    built, node = [], module_rig.network.node
    monkeypatch.setattr(outputs, "sample_cloud", lambda _: built.append("cloud") or PointCloud2())
    monkeypatch.setattr(outputs, "markers", lambda _: built.append("markers") or MarkerArray())
    settings = load_config()
    topics = outputs.Outputs(node, QosOverrides(node, {}), settings)
    (estimate,) = Tracker(settings).process(*bearings(1))

    def builds():
        built.clear()
        topics.publish(estimate)
        topics.draw()
        return built

    assert builds() == []
    for kind, topic, name in (PointCloud2, "samples", "cloud"), (MarkerArray, "markers", "markers"):
        subscription = node.create_subscription(kind, f"~/{topic}", lambda _: None, 1)
        assert module_rig.network.wait_for(builds, "a listener") == [name]
        node.destroy_subscription(subscription)
        module_rig.network.wait_for(lambda: not builds(), "the listener to leave")


def test_a_track_on_the_seam_stays_there(rig):
    wrapped = [
        each._replace(angles=(math.remainder(each.angles[0], math.tau), each.angles[1]))
        for each in bearings(50, azimuth=math.pi, elevation=0.0)
    ]
    assert {each.angles[0] > 0 for each in wrapped} == {True, False}
    assert max(angle(each.point, (-1, 0, 0)) for each in rig.track(wrapped)) < 0.15


def test_a_track_over_the_pole_is_followed(rig):
    arcs = np.linspace(1.3, math.pi - 1.3, 200)
    (first,) = bearings(1)
    measurements = [
        first._replace(
            stamp=START + 10 * STEP * index,
            angles=(0.0, arc) if arc < math.pi / 2 else (math.pi, math.pi - arc),
        )
        for index, arc in enumerate(arcs.tolist())
    ]
    for estimate, arc in zip(rig.track(measurements), arcs, strict=True):
        assert angle(estimate.point, (math.cos(arc), 0.0, math.sin(arc))) < 0.08


def test_a_message_s_own_covariance_is_used(rig):
    (measurement,) = bearings(1, elevation=0.0, noise=0.0)
    (estimate,) = rig.track([measurement._replace(covariance=(1e-4, 0.0, 0.0, 4e-6))])
    assert estimate.covariance == pytest.approx([1e-4, 0.0, 0.0, 4e-6], rel=0.05, abs=1e-7)


def test_reset_forgets_the_track(rig):
    first = summary(rig.track(bearings(20)))
    rig.reset()
    assert rig.status()["health"] == "waiting"
    assert summary(rig.track(bearings(20))) == first


def test_a_set_state_is_where_tracking_goes_on_from(rig):
    *earlier, following = bearings(11)
    rig.track(earlier)
    assert rig.call(SetState, "set_state", point=[2.0, 0.0, 0.0], stddev=0.001).success
    (estimate,) = rig.track([following])
    assert angle(estimate.point, (1, 0, 0)) < 0.02


@pytest.mark.parametrize(
    ("point", "stddev", "cause"),
    [
        ([1.0, 0.0], 0.1, "3 values"),
        ([0.0, 0.0, 0.0], 0.1, "zero"),
        ([math.nan, 0.0, 1.0], 0.1, "finite"),
        ([1.0, 0.0, 0.0], -1.0, "stddev"),
    ],
)
def test_a_bad_state_is_refused_and_changes_nothing(rig, point, stddev, cause):
    measurements = bearings(6)
    rig.track(measurements[:3])
    response = rig.call(SetState, "set_state", point=point, stddev=stddev)
    assert not response.success
    assert cause in response.message
    rig.track(measurements[3:])
    assert summary(rig.estimates) == rig.offline(measurements)
