"""What has been released must stay. These lists may grow, but no entry may change or go."""

import inspect
import re

import pytest

import hrdf_ros
from hrdf_ros.files.paths import package_folder
from hrdf_ros.settings.checked import parameters

NAMES = """
    DiracMixture Estimate Hrdf InputError Likelihood NoiseSet NormalizedSum RandomWalk Rotation
    VmfMixture hcvmd hellinger hlcd read_noise_set reapproximate reconstruct
    ConstantRate Tracker track
"""
PARAMETERS = """
    state posterior_size update sensors frame_id world_frame_id restart_after autostart
    initial.point initial.stddev motion.model motion.stddev motion.noise_file time.max_lag
    time.max_gap output.rate output.tf output.child_frame_id output.diagnostics_period queue.size
    queue.max_wait services.max_points services.max_dimension services.max_size services.max_queued
    s.type s.topic s.stddev s.use_covariance s.outlier_probability s.mirror_normal s.reference
    s.frame_id s.mounting_rpy s.mounting_from_tf s.optical s.degrees s.clockwise s.polar
    s.azimuth_only s.averaging_time s.max_disturbance s.use_accelerometer s.gyro_bias
    s.max_gyro_bias s.gyro_scale_error s.gyro_delay s.timeout
    motion.rate_stddev motion.rate_time output.lead s.learn_noise s.slow_stddev s.slow_time
    fixed_frame_id s.camera_info s.rectified s.fields.azimuth s.fields.elevation s.fields.vector
    s.fields.quaternion s.fields.pixel s.fields.score s.fields.id s.fields.valid s.fields.stamp
    s.fields.scale s.fields.values s.noise_file s.baseline s.broadside s.grid s.gain
    targets.max_tracks targets.max_detections targets.birth_rate targets.active_time
    targets.pause_probability targets.memory targets.adapt targets.follow targets.give_remembered
    targets.coast_time s.fields.category s.detection_probability
    s.false_detections s.score_range s.field_of_view s.ignored_cones
    output.imu_topic
    s.axes s.delay s.hard_iron s.soft_iron s.gyro_axes s.gyro_scale s.gyro_range
    s.gyro_matrix s.position s.target_distance
"""
# Even an added field changes the bytes, and so breaks bags and other nodes.
INTERFACES = {
    "msg/DiracMixture.msg": """
        uint32 dimension; float64[] points; float64[] weights
    """,
    "msg/Estimate.msg": """
        string DIRECTION="direction"; string AXIS="axis"; string ORIENTATION="orientation";
        std_msgs/Header header; string state; float64[] point; float64 azimuth; float64 elevation;
        float64[] covariance; float64 radius; float64 probability; uint32 modes; bool predicted
    """,
    "msg/SphericalDetection.msg": """
        float64 azimuth; float64 elevation; float64[4] covariance; float64 score; string id
    """,
    "msg/SphericalMeasurement.msg": """
        std_msgs/Header header; float64 azimuth; float64 elevation; float64[4] covariance
    """,
    "msg/SphericalMeasurementArray.msg": """
        std_msgs/Header header; SphericalDetection[] detections
    """,
    "msg/Track.msg": """
        uint32 id; string label; Estimate estimate; float64[3] rate; float64 existence;
        float64 age; float64 time_since_seen
    """,
    "msg/TrackArray.msg": """
        std_msgs/Header header; Track[] tracks
    """,
    "msg/VmfMixture.msg": """
        uint32 dimension; float64[] means; float64[] weights; float64 concentration; bool symmetric
    """,
    "srv/Predict.srv": """
        builtin_interfaces/Time stamp; ---; bool success; string message; Estimate estimate;
        float64[3] rate; Track[] tracks
    """,
    "srv/Reapproximate.srv": """
        DiracMixture source; uint32 size; bool symmetric; ---; bool success; string message;
        DiracMixture target; float64 distance; bool converged; uint32 iterations; string
        stop_reason
    """,
    "srv/Reconstruct.srv": """
        DiracMixture source; uint32 size; bool symmetric; ---; bool success; string message;
        VmfMixture mixture
    """,
    "srv/SetState.srv": """
        float64[] point; float64 stddev; ---; bool success; string message
    """,
}
NOISE_SET = """
format: 1
meaning: step
time_step: 0.1
symmetric: true
concentration: 2500.0
source_size: 1000
points:
  - [1.0, 0.0, 0.0]
  - [0.8, 0.6, 0.0]
weights: [0.75, 0.25]
"""


def test_the_exported_names_and_the_parameters_stay():
    assert [name for name in NAMES.split() if not hasattr(hrdf_ros, name)] == []
    assert set(PARAMETERS.split()) == set(parameters(["s"]))


def test_the_likelihoods_and_the_density_keep_their_members():
    density = hrdf_ros.Hrdf(hrdf_ros.VmfMixture([1.0, 0.0, 0.0], 100.0)).density
    assert all(hasattr(density, name) for name in ("pdf", "log_pdf", "sample", "modes"))
    assert all(hasattr(hrdf_ros.Likelihood, name) for name in ("cone", "spectrum"))


def test_track_and_tracker_keep_their_arguments_and_members():
    shared = "t azimuth elevation vectors quaternions gyro acceleration field sensor score id"
    for function in (hrdf_ros.track, hrdf_ros.Tracker.update):
        assert {*shared.split(), "values", "category"} <= {*inspect.signature(function).parameters}
    members = """
        update flush reset estimate new_estimates tracks health counts resets notes found
        predict density followed remembered
    """
    assert {*members.split()} <= {*dir(hrdf_ros.Tracker())}


@pytest.mark.parametrize("name", INTERFACES)
def test_an_interface_keeps_its_fields(name):
    text = (package_folder() / "interfaces" / name).read_text(encoding="utf-8")
    assert re.sub("#.*", "", text).split() == INTERFACES[name].replace(";", "").split()


def test_a_noise_set_of_format_1_opens_whole(tmp_path):
    (tmp_path / "noise.yaml").write_text(NOISE_SET)
    noise = hrdf_ros.read_noise_set(tmp_path / "noise.yaml")
    assert noise.mixture.points.tolist() == [[1.0, 0.0, 0.0], [0.8, 0.6, 0.0]]
    assert noise.mixture.weights.tolist() == [0.75, 0.25]
    assert (noise.meaning, noise.time_step, noise.symmetric) == ("step", 0.1, True)
    assert (noise.concentration, noise.source_size) == (2500.0, 1000)
