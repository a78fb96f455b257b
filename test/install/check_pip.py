"""pip: a wheel, an sdist and a git URL."""

import pytest
from sandbox import Sandbox, find_python, needs_wheels

from tools.project import ros_wheels_exist

NODE = ("hrdf_node", "--ros-args", "--params-file", "package://hrdf_ros/config/paper.yaml")


@pytest.mark.quick
def test_wheel_without_ros_and_then_with_it(tmp_path):
    box = Sandbox(tmp_path)
    box.create_venv()
    box.install("build")
    box.run("python", "-m", "build", "--outdir", "dist", box.source)  # by way of the sdist
    (wheel,) = tmp_path.glob("dist/*.whl")
    box.install(wheel)
    box.probe("library")
    (line,) = box.run("hrdf_node", status=1).stderr.splitlines()
    assert "`ros` extra" in line
    if ros_wheels_exist():
        box.install(f"{wheel}[ros]")
        box.probe("node", *NODE)
        box.run(box.venv / "lib/hrdf_ros/hrdf_node", "--help")  # where ros2 run looks


def test_source_with_no_ros_at_all(tmp_path):
    """What a host gets for which ROS has no wheels."""
    box = Sandbox(tmp_path)
    box.create_venv()
    box.variables.pop("CI", None)
    box.install("--upgrade", "setuptools", "wheel")
    box.install("--no-build-isolation", f"{box.source}[reference,test]")
    box.run("python", "-c", "import hrdf_interfaces", status=1)
    box.probe("library")
    box.run_tests()


@needs_wheels
def test_sdist_on_the_newest_python_and_libraries(tmp_path):
    box = Sandbox(tmp_path)
    box.create_venv(find_python("3.14", "3.13"))
    box.install("build")
    box.run("python", "-m", "build", "--sdist", "--outdir", "dist", box.source)
    (sdist,) = tmp_path.glob("dist/*.tar.gz")
    box.install(sdist)
    box.probe("library")
    box.install(f"{sdist}[ros,reference,test]")
    box.probe("node", *NODE)
    box.run_tests()


@needs_wheels
def test_git_url(tmp_path):
    box = Sandbox(tmp_path)
    git = ("git", "-C", box.source, "-c", "user.name=check", "-c", "user.email=check@localhost")
    box.run(*git, "init")
    box.run(*git, "add", ".")
    box.run(*git, "commit", "--no-gpg-sign", "-m", "Copy the source")
    box.create_venv()
    box.install(f"hrdf_ros @ git+file://localhost{box.source}")
    box.probe("library")
    box.install(f"hrdf_ros[ros] @ git+file://localhost{box.source}")
    box.probe("node", *NODE)
