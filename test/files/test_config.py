"""Params files as people write them."""

import shutil

import pytest

from hrdf_ros.errors import InputError
from hrdf_ros.files import yaml_io
from hrdf_ros.files.configs.reader import load_config, load_noise, read_parameters
from hrdf_ros.files.paths import package_folder

CONFIG = package_folder() / "config"
HEAD = "/**:\n  ros__parameters:\n"


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "params.yaml"
        path.write_text(text, encoding)
        return path

    return write


@pytest.mark.parametrize("name", ["default", "paper", "imu_tilt", "orientation"])
def test_a_shipped_config_suits_any_node_name_and_needs_no_warning(name):
    path = CONFIG / f"{name}.yaml"
    settings = load_config(path)
    assert settings.update == "adaptive" and not settings.warnings
    assert read_parameters(path, "/robot/left/ear") == read_parameters(path)
    assert (load_noise(settings) is not None) == (name == "paper")


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "    motion:\n      stddev: 2\n",
        HEAD + "    motion.stddev: 2e0\n    time:\n",
        "hrdf:\n  ros__parameters:\n    motion: {stddev: 2}\n",
        "/robot:\n  ear:\n    ros__parameters:\n      motion: {stddev: '2'}\n",
        "motion:\n  stddev: 2\n",
        "hrdf: {ros__parameters: {motion.stddev: 2}}\n" + HEAD + "    motion.stddev: 3\n",
        "hrdf: {ros__parameters: {motion.stddev: 2}}\nother: {ros__parameters: {speed: 3}}\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_layout_gives_the_same_settings(write, text, encoding):
    assert load_config(write(text, encoding)) == load_config(None, {"motion.stddev": 2.0})


def test_a_node_reads_only_its_own_sections(write):
    path = write("/a/*: {ros__parameters: {x: 1}}\n/**/ear: {ros__parameters: {y: 2}}\n")
    assert read_parameters(path, "/a/ear") == {"x": 1, "y": 2}
    assert read_parameters(path, "/a/b/ear") == {"y": 2}
    assert read_parameters(path, "/hrdf") == {}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + "    motion: {stddev: -1}\n", "motion.stddev: -1 is outside"),
        (HEAD + "    motion: {stdev: 1}\n", "motion.stdev: unknown parameter; did you mean"),
        (HEAD + "    motion: {stddev: 1}\n    motion.stddev: 2\n", "motion.stddev: is given twice"),
        (HEAD + "    state: axis\n    state: axis\n", "state: this key is repeated"),
        (HEAD + "    state: axis\n  update: reweight\n", "update: stands outside"),
        ("/**:\n  ros_parameters:\n    state: axis\n", "two underscores"),
        ("/**:\n  state: axis\n", "needs a line 'ros__parameters:'"),
        (HEAD + "    state: axis\nposterior_size: 7\n", "posterior_size: stands outside"),
        ("a: {ros__parameters: {}}\nb: {ros__parameters: {}}\n", "has sections for /a, /b"),
        ("", "holds no parameters"),
        ("format: 1\npoints: [[1, 0, 0]]\n", "is a noise set, not a params file"),
    ],
)
def test_a_bad_file_gets_one_line_with_the_file_the_key_and_the_cause(write, text, cause):
    path = write(text)
    with pytest.raises(InputError) as error:
        load_config(path)
    line = str(error.value)
    assert line.startswith(str(path)) and cause in line and "\n" not in line


def test_overrides_win_and_their_faults_are_not_blamed_on_the_file():
    path = CONFIG / "default.yaml"
    assert load_config(path, ["bearing.stddev:=[1, 2e-2]"]).sensor["bearing"].stddev == (1, 0.02)
    with pytest.raises(InputError, match=r"^motion\.stddev: 'fast' is not a number"):
        load_config(path, ["motion.stddev:=fast"])
    with pytest.raises(InputError, match="name:=value"):
        load_config(path, ["motion.stddev"])


def test_a_noise_file_is_found_beside_its_config(write, tmp_path):
    shutil.copy(CONFIG / "noise" / "paper_30.yaml", tmp_path / "noise.yaml")
    path = write(HEAD + "    motion: {noise_file: noise.yaml}\n")
    assert len(load_noise(load_config(path)).mixture.points) == 30
    assert load_noise(load_config(write(HEAD), ["motion.noise_file:=noise.yaml"])) is not None
    with pytest.raises(InputError, match=r"^motion\.noise_file: .*absent\.yaml"):
        load_noise(load_config(path, ["motion.noise_file:=absent.yaml"]))


def test_a_shared_file_is_read_offline_without_the_other_nodes(write):
    others = "ekf: {ros__parameters: {rate: 1, rate: 2}}\nros_parameters_server: {}\n"
    text = HEAD + "    state: axis\n" + others + HEAD + "    motion.stddev: 2\n"
    assert load_config(write(text)) == load_config(None, {"state": "axis", "motion.stddev": 2})


def test_aliases_are_followed_within_a_limit(write):
    sensors = (
        "    sensors: [a, b]\n    a: &a {type: vector, stddev: 1}\n    b: {<<: *a, stddev: 2}\n"
    )
    sensor = load_config(write(HEAD + sensors)).sensor["b"]
    assert (sensor.type, sensor.stddev) == ("vector", (2.0,))
    bomb = "".join(f"    k{n + 1}: &k{n + 1} {{a: *k{n}, b: *k{n}}}\n" for n in range(40))
    with pytest.raises(InputError, match="past the limit of 500,000 values"):
        load_config(write(HEAD + "    k0: &k0 1\n" + bomb))


def test_a_huge_file_is_refused_at_a_limit_and_not_read_to_its_end(write, monkeypatch):
    keys = "".join(f"    key{n}: {n}\n" for n in range(6000))
    with pytest.raises(InputError, match="limit of 5,000 parameters"):
        load_config(write(HEAD + keys))
    monkeypatch.setattr(yaml_io, "MAX_VALUES", 1000)
    with pytest.raises(InputError, match="line 501: past the limit of 1,000 values"):
        load_config(write("other:\n  ros__parameters:\n" + keys))
