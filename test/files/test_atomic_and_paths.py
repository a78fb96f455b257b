"""Outputs appear whole or not at all, never over an input; addresses find their files."""

import os
from pathlib import Path

import pytest

from hrdf_ros.errors import InputError
from hrdf_ros.files.atomic import atomic_file, atomic_path, check_output
from hrdf_ros.files.paths import resolve


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_keeps_the_link_and_the_permissions(tmp_path):
    path, link = tmp_path / "out.txt", tmp_path / "link.txt"
    path.write_text("old")
    path.chmod(0o640)
    link.symlink_to(path)
    with atomic_path(link) as draft:
        draft.write_text("new")
    assert link.is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


def test_missing_folders_are_made(tmp_path):
    with atomic_path(tmp_path / "a" / "b" / "out.txt") as draft:
        draft.write_text("new")
    assert (tmp_path / "a" / "b" / "out.txt").read_text() == "new"


@pytest.mark.parametrize(
    ("name", "cause"), [("full", "folder with files"), ("full/file/out", "cannot write here")]
)
def test_unwritable_places(tmp_path, name, cause):
    (tmp_path / "full").mkdir()
    (tmp_path / "full" / "file").write_text("kept")
    with pytest.raises(InputError, match=cause), atomic_path(tmp_path / name) as draft:
        draft.write_text("new")
    assert (tmp_path / "full" / "file").read_text() == "kept"


@pytest.mark.parametrize("name", ["data/in.csv", "data/../data/in.csv", "soft", "hard", "data"])
def test_an_input_is_refused_as_an_output_under_any_name(tmp_path, name):
    source = tmp_path / "data" / "in.csv"
    source.parent.mkdir()
    source.write_text("x")
    (tmp_path / "soft").symlink_to(source)
    os.link(source, tmp_path / "hard")
    check_output(tmp_path / "data" / "out.csv", source, None)
    with pytest.raises(InputError, match="the input"):
        check_output(tmp_path / name, source)


def test_addresses(tmp_path, monkeypatch):
    (tmp_path / "share" / "robot").mkdir(parents=True)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert resolve("package://robot/noise.yaml") == tmp_path / "share" / "robot" / "noise.yaml"
    assert resolve("package://hrdf_ros/config/noise/paper_30.yaml").is_file()
    assert resolve("file:///etc/noise.yaml") == Path("/etc/noise.yaml")
    assert resolve("noise.yaml", tmp_path / "params.yaml") == tmp_path / "noise.yaml"
    with pytest.raises(InputError, match="no package named 'absent'"):
        resolve("package://absent/noise.yaml")


def test_a_descriptor_that_takes_nothing_is_named(tmp_path):
    (tmp_path / "a").touch()
    with (
        (tmp_path / "a").open() as readable,
        pytest.raises(InputError, match=r"/dev/fd/\d+: cannot write here"),
        atomic_file(f"/dev/fd/{readable.fileno()}") as stream,
    ):
        stream.write(b"row")
