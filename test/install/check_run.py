"""./run on a fresh copy, in the order in which a new user meets it."""

import os
import signal
import subprocess
import time

import pytest
from sandbox import Sandbox, needs_wheels

pytestmark = needs_wheels


def interrupt(box, how, once_there_is):
    """Start the set-up, and signal all its processes as soon as a file appears in .venv."""
    with subprocess.Popen(
        [box.source / "run", "true"],
        env=box.variables,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        while not any((box.source / ".venv").glob(once_there_is)):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        os.killpg(process.pid, how)
        return process.stderr.read()


def steps(result):
    assert result.stdout == ""
    return [line.split(" .")[0].rstrip("0123456789 s") for line in result.stderr.splitlines()]


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    return Sandbox(tmp_path_factory.mktemp("run"), source="my robot")


def test_demo_works_after_interruptions(box):
    said = interrupt(box, signal.SIGINT, "lib/*/site-packages/pip")
    assert "interrupted" in said
    assert "Traceback" not in said
    interrupt(box, signal.SIGKILL, "lib/*/site-packages/numpy")
    interrupt(box, signal.SIGKILL, "tmp*/hrdf_ros")
    assert "filtered" in box.run(box.source / "run", "demo").stdout
    assert (box.source / "output" / "demo.png").is_file()


def test_only_what_changed_is_rebuilt(box):
    run = (box.source / "run", "true")
    box.run(*run)
    assert steps(box.run(*run)) == []

    source = next(box.source.glob("hrdf_ros/filtering/native/*.cpp"))
    sound = source.read_text()
    source.write_text(sound + "#error broken on purpose\n")
    assert "broken on purpose" in box.run(*run, status=1).stderr
    source.write_text(sound)
    assert steps(box.run(*run)) == ["run: compiling the filtering kernel"]

    with open(box.source / "interfaces/msg/Estimate.msg", "a") as message:
        message.write("\nbool added\n")
    (step,) = steps(box.run(*run))
    assert "messages" in step
    box.run(run[0], "python", "-c", "from hrdf_interfaces.msg import Estimate; Estimate().added")


def test_a_moved_checkout_sets_itself_up_again(box):
    box.run(box.source / "run", "true")
    box.source = box.source.rename(box.folder / "moved")
    assert "filter" in box.run(box.source / "run", "hrdf", "--help").stdout
