"""A node that is told nothing finds its levels, until one is set."""

import pytest
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from ros_rig import START, STEP, angle, bearings, summary

from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.ros.node.arguments import launch_file, read_flags
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import from_angles

AUTO, DEFAULT = (f"package://hrdf_ros/config/{name}.yaml" for name in ("auto", "default"))


def settings(*flags):
    return Settings.from_parameters(read_flags(flags, "/hrdf").values)


def test_the_command_line_chooses_the_settings(tmp_path):
    assert settings() == settings(("-p", "use_sim_time:=true")) == load_config(AUTO)
    assert settings(("-p", "motion.stddev:=0.2")) == load_config(None, ["motion.stddev:=0.2"])
    (tmp_path / "topic.yaml").write_text("/**: {ros__parameters: {bearing.topic: doa}}")
    assert settings(("--params-file", str(tmp_path / "topic.yaml"))).motion.model == "auto"
    (tmp_path / "level.yaml").write_text("/**: {ros__parameters: {motion.stddev: 0.2}}")
    for level in (("-p", "motion.stddev:=0.2"), ("--params-file", str(tmp_path / "level.yaml"))):
        assert settings(("--params-file", AUTO), level) == load_config(AUTO, ["motion.stddev:=0.2"])


@pytest.mark.parametrize(
    ("inherited", "file"),
    [
        ([], ""),
        ([("-p", "use_sim_time:=True")], ""),
        ([("-p", "motion.stddev:=0.2")], DEFAULT),
        ([("--params-file", AUTO)], DEFAULT),
    ],
)
def test_a_launch_without_a_params_file_goes_by_what_its_parent_sets(inherited, file):
    assert launch_file("", inherited, "/hrdf") == (file, [])


def test_a_level_is_fixed_while_running_and_the_parameters_say_so(start):
    rig = start(auto=True)

    def search():
        return rig.get("motion.model").string_value, rig.get("bearing.learn_noise").bool_value

    assert search() == ("auto", True)
    first = bearings(50)
    assert summary(rig.track(first)) == rig.offline(first)
    assert not rig.set({"motion.stddev": 0.01, "bearing.stddev": -1.0}).successful
    assert search() == ("auto", True)
    for count, (change, expected) in enumerate(
        [
            ({"motion.stddev": 0.01}, ("random_walk", True)),
            ({"bearing.stddev": 0.05}, ("random_walk", False)),
            ({"motion.model": "auto"}, ("auto", False)),
            ({"motion.rate_stddev": 0.01}, ("constant_rate", False)),
            ({"bearing.learn_noise": True}, ("constant_rate", True)),
        ]
    ):
        before = rig.estimates[-1]
        assert rig.set(change).successful and search() == expected
        (seen,) = bearings(1, start=START + (50 + count) * STEP, seed=count)
        (after,) = rig.track([seen])
        # A track that was lost would start on the measurement.
        pull = angle(before.point, from_angles(*seen.angles))
        assert angle(before.point, after.point) < 0.75 * pull
        if expected[0] != "constant_rate":  # Its rate begins unknown, as docs/node.md says.
            assert angle(before.point, after.point) < 0.03
            # `auto` begins with an unknown rate too, so it knows no more than one reading does.
            assert after.radius < (2.45 * 0.05 if expected[0] == "auto" else 0.1)
    assert rig.status().count("resets") == 0
    assert rig.set({"motion.stddev": 0.5}).successful
    rig.wait_for_log("motion.stddev: has no effect while motion.model is constant_rate")
    assert "unexpected error" not in rig.log


def test_loading_a_dump_of_the_parameters_changes_nothing(start):
    rig, dump = start(auto=True), sorted(load_config(AUTO).to_parameters().items())
    levels = [Parameter(name, value=value).to_parameter_msg() for name, value in dump if value]
    rig.call(SetParameters, "set_parameters", parameters=levels)
    assert rig.get("motion.model").string_value == "auto"
    assert rig.get("bearing.learn_noise").bool_value
    measurements = bearings(30)
    assert summary(rig.track(measurements)) == rig.offline(measurements)
    assert "has no effect" not in rig.log
    level = Parameter("motion.stddev", value=0.1).to_parameter_msg()
    rig.call(SetParameters, "set_parameters", parameters=[level])
    assert rig.get("motion.model").string_value == "random_walk"


def test_a_launch_takes_what_config_takes(tmp_path):
    (tmp_path / "params.yaml").write_text("/**: {ros__parameters: {posterior_size: 7}}")
    assert load_config(launch_file(str(tmp_path), [], "/hrdf")[0]).posterior_size == 7
    assert load_config(launch_file("targets", [], "/hrdf")[0]).has_several_targets
    assert launch_file("targets.yaml", [], "/hrdf") == ("targets.yaml", [])
