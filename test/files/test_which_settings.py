"""Which settings apply to a run, by what it names."""

import pytest

from hrdf_ros.files.configs.reader import load_config
from hrdf_ros.files.recordings.settings import Content, find_config, suited_settings
from hrdf_ros.settings.summary import defaults_taken, summary

BEARINGS = Content("spherical")
NOISE = "package://hrdf_ros/config/noise/paper_30.yaml"


def search(settings):
    return settings.motion.model, [sensor.learn_noise for sensor in settings.sensor.values()]


def test_a_run_that_names_nothing_gets_the_auto_config():
    assert suited_settings(BEARINGS, {}) == load_config(find_config("auto"))


@pytest.mark.parametrize(
    "changes",
    [
        {"bearing.topic": "/doa"},
        {"bearing.type": "vector"},
        {"state": "axis"},
        {"initial.point": [1, 0, 0], "initial.stddev": 0.5},
        {"motion.noise_file": ""},
        {"motion.model": "auto"},
    ],
)
def test_what_is_no_level_leaves_it_on_auto(changes):
    assert search(suited_settings(BEARINGS, changes)) == ("auto", [True])


def test_each_of_a_runs_own_sensors_learns_its_noise():
    settings = suited_settings(BEARINGS, {"sensors": "[left, bearing]", "left.type": "vector"})
    assert search(settings) == ("auto", [True, True]) and not settings.warnings
    assert [sensor.topic for sensor in settings.sensor.values()] == ["measurement", "bearing"]
    fixed = {"sensors": ["left", "right"], "left.stddev": 0.3}
    assert suited_settings(BEARINGS, fixed) == load_config(None, fixed)


@pytest.mark.parametrize(
    "changes",
    [
        {"motion.stddev": 0.2},
        {"motion.noise_file": NOISE},
        {"motion.model": "random_walk"},
        {"bearing.stddev": 0.2},
        {"bearing.outlier_probability": 0},
        {"update": "reweight"},
    ],
)
def test_a_level_or_a_model_gets_the_default_config(changes):
    assert suited_settings(BEARINGS, changes) == load_config(find_config("default"), changes)


def test_several_targets_find_their_clutter_unless_it_is_named():
    several = {"targets.max_tracks": 10}
    assert suited_settings(BEARINGS, several).targets.adapt
    assert not suited_settings(BEARINGS, {**several, "bearing.false_detections": 3}).targets.adapt


def test_a_rate_level_means_a_constant_rate():
    settings = suited_settings(BEARINGS, {"motion.rate_stddev": 0.5})
    assert search(settings) == ("constant_rate", [False])


def test_an_imu_keeps_its_config():
    assert suited_settings(Content("imu"), {}) == load_config(find_config("imu_tilt"))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"motion.stddev": 0.1}, ("random_walk", [True])),
        ({"motion.noise_file": NOISE}, ("random_walk", [True])),
        ({"motion.rate_stddev": 0.2}, ("constant_rate", [True])),
        ({"bearing.stddev": 0.2}, ("auto", [False])),
        ({"bearing.outlier_probability": 0.2}, ("auto", [False])),
        ({"bearing.stddev": 0.2, "bearing.learn_noise": True}, ("auto", [True])),
        ({"motion.stddev": 0.2, "motion.model": "auto"}, ("auto", [True])),
        ({"bearing.timeout": 5}, ("auto", [True])),
    ],
)
def test_a_level_on_top_of_auto_is_fixed_at_the_start_and_while_running(changes, expected):
    auto = find_config("auto")
    assert search(load_config(auto, changes)) == expected
    assert load_config(auto).changed(changes) == load_config(auto, changes)


def test_leaving_the_gyro_starts_the_track_again():
    settings = load_config(find_config("imu_tilt"))
    assert not settings.keeps_track(settings.changed({"motion.model": "auto"}))


def in_a_file(folder, text, changes=()):
    path = folder / "params.yaml"
    path.write_text(f"/**: {{ros__parameters: {{{text}}}}}")
    return load_config(path, dict(changes))


def test_a_file_that_names_only_a_topic_finds_its_levels(tmp_path):
    settings = in_a_file(tmp_path, "bearing.topic: /doa")
    assert settings == suited_settings(BEARINGS, {"bearing.topic": "/doa"})
    assert summary(settings) == ["Found while running: the motion, the noise of bearing"]


@pytest.mark.parametrize(
    ("text", "changes", "expected", "taken"),
    [
        ("bearing.stddev: 0.2", {}, ("random_walk", [False]), "motion.stddev 0.1"),
        (
            "bearing.topic: a",
            {"motion.stddev": 0.2},
            ("random_walk", [False]),
            "bearing.stddev 0.1",
        ),
        ("motion.model: auto", {}, ("auto", [False]), "bearing.stddev 0.1"),
        ("motion.rate_stddev: 0.2", {}, ("random_walk", [False]), "motion.stddev 0.1"),
    ],
)
def test_a_file_that_names_some_keeps_its_meaning_and_says_which_defaults_it_took(
    tmp_path, text, changes, expected, taken
):
    settings = in_a_file(tmp_path, text, changes)
    assert search(settings) == expected
    assert f"{taken} (the default)" in summary(settings)[0]
    assert taken in defaults_taken(settings)[0]


def test_the_default_config_is_a_fixed_random_walk_and_names_its_levels():
    settings = load_config(find_config("default"))
    assert search(settings) == ("random_walk", [False]) and not defaults_taken(settings)
