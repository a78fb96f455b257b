"""Params files that a robot's nodes share, read by rcl itself and by us."""

import importlib.util

import pytest
import rclpy
from rclpy.parameter import Parameter
from ros_rig import bearings

from hrdf_ros.files.configs.reader import read_parameters
from hrdf_ros.ros.loopback import Loopback
from hrdf_ros.ros.node.arguments import read_flags
from hrdf_ros.settings.checked import Settings


def section(name, *lines):
    return f"{name}:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)


OURS = section("/**", "motion:", "  stddev: 0.25")
FILES = {
    "two wildcards": section("/**", "posterior_size: 7", "motion.stddev: 1.0") + OURS,
    "two of our name": section("hrdf", "state: axis") + OURS + section("hrdf", "state: direction"),
    "a wildcard joins its first": OURS + section("/*", "motion.stddev: 2.0") + OURS,
    "a repeat elsewhere": section("ekf", "rate: 1", "rate: 2") + OURS,
    "a repeat for all": section("/**", "rate: 1", "rate: 2", "motion.stddev: 0.5"),
    "a repeat of ours": section("/**", "motion.stddev: 0.5", "motion: {stddev: 0.7}"),
    "a repeated group": section("/**", "motion: {stddev: 0.5}", "motion: {model: random_walk}"),
    "a name like the mark": section("ros_parameters_server", "port: 1") + OURS,
    "a namespace like the mark": "ros_params: {bridge: {ros__parameters: {a: 1}}}\n" + OURS,
    "names of a noise set": section("points", "a: 1") + section("format", "a: 1") + OURS,
    "a longer mark": "hrdf: {ros__parameters_old: {posterior_size: 9}}\n",
    "a repeated mark": "ekf: {ros__parameters: {a: 1}}\nekf: {ros__parameters: {a: 2}}\n" + OURS,
    "documents": "%YAML 1.1\n---\n" + section("ekf", "a: 1") + "...\n---\n" + OURS,
    "empty": "",
    "comments": "# nothing yet\n",
    "an empty mapping": "{}\n",
    "empty sections": "/ekf: {}\nhrdf: {}\nlaser: {ros__parameters: {}}\n" + OURS,
    "tags": section("/**", "a: !env HOME", "b: !!binary '%'", "c: !!int x", "d: !!set {k: 1}"),
    "a tuple from launch": section(
        "/**", "initial.point: !!python/tuple", "- 1.0", "- 0.0", "- 0.0"
    ),
    "text by its tag": section("/**", "frame_id: !!str 12"),
    "odd values": section("/**", "a: =", "b: <<", "c: 2026-13-45", "d: ~", "e: 1:30", "f: []"),
    "odd keys": section("/**", "1: a", "01: b", "true: c", "on: d", "null: e", "<<: f", "=: g"),
    "anchors": section("ekf", "a: &x 1", "b: &x 2") + OURS,
    "a list of mappings": section("ekf", "zones:", "  - {x: 1}") + OURS,
    "a nested list": section("/**", "footprint: [[1, 2]]") + OURS,
    "deep": section("ekf", "a: " + "{a: " * 60 + "1" + "}" * 60) + OURS,
    "long": section("publisher", "robot_description: " + "x" * 5_000_000) + OURS,
    "block text": section("/**", "script: |", "  a: 1", "  a: 2", "  ros_parameters:") + OURS,
    "a no-break space": section("ekf", "title: Note:\u00a0rear") + OURS,
    "windows": "\ufeff" + OURS.replace("\n", "\r\n"),
    "groups of others": section("/**", "output: screen", "time: 3", "motion.planner: rrt"),
    "nested names": "/**: {hrdf: {ros__parameters: {posterior_size: 3}}}\n"
    "robot: {hrdf: {ros__parameters: {posterior_size: 4}}}\n",
    "patterns": section("/**/hrdf", "state: axis") + section("/*/*", "posterior_size: 2"),
    "one-letter truths": section("/**", "autostart: n", "bearing.degrees: Y"),
    "hexadecimal": section("/**", "queue.size: 0x100"),
}


@pytest.fixture(scope="module")
def by_rcl():
    with Loopback() as network:

        def read(path, namespace):
            node = rclpy.create_node(
                "hrdf",
                namespace=namespace,
                context=network.node.context,
                cli_args=["--ros-args", "--params-file", str(path)],
                enable_rosout=False,
                start_parameter_services=False,
            )
            given = node.handle.get_parameters(Parameter)
            node.destroy_node()
            return {name: parameter.value for name, parameter in given.items()}

        yield read


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_a_file_that_rcl_accepts_gives_the_settings_that_rcl_reads(by_rcl, tmp_path, text):
    path = tmp_path / "robot.yaml"
    path.write_bytes(text.encode())
    for namespace in ("", "/robot"):
        stock, ours = by_rcl(path, namespace), read_parameters(path, f"{namespace}/hrdf")
        assert Settings.from_parameters(ours, strict=False) == Settings.from_parameters(
            stock, strict=False
        )


def test_a_named_section_beats_a_later_wildcard_with_a_warning(by_rcl, tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text(section("/hrdf", "motion.stddev: 0.2") + section("/**", "motion.stddev: 0.9"))
    given = read_flags([("--params-file", str(path))], "/hrdf")
    assert (given.values["motion.stddev"], by_rcl(path, "")["motion.stddev"]) == (0.2, 0.9)
    (warning,) = given.warnings
    assert "0.2 under /hrdf is used" in warning and "0.9 from the later /**" in warning


def test_the_node_starts_on_a_shared_file_and_passes_on_what_is_for_rclpy(start, tmp_path):
    path = tmp_path / "robot.yaml"
    ours = section("/left/ear", "start_type_description_service: false", "state: axis")
    path.write_text(FILES["a repeat for all"] + FILES["a name like the mark"] + ours)
    rig = start(None, path, "/left/ear")
    assert rig.get("motion.stddev").double_value == 0.25
    assert "line 4: rate: this key is repeated (first on line 3); the last one is used" in rig.log
    listed = rig.network.node.get_service_names_and_types
    rig.network.wait_for(lambda: "/left/ear/set_state" in dict(listed()), "the last service")
    assert "/left/ear/get_type_description" not in dict(listed())
    rig.track(bearings(3), topic="/left/measurement")
    numbered = importlib.util.find_spec("type_description_interfaces") is not None  # not Humble
    rig.status("sensor bearing", lambda status: status["lost_is_counted"] == str(numbered))
    refused = rig.set({"motion.noise_file": "noise.yaml"})
    assert not refused.successful and "set motion.noise_file to the full path" in refused.reason
