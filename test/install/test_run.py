"""./run stays out of the way of the command that it runs."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tools.project import ROOT

RUN = ROOT / "run"
pytestmark = pytest.mark.skipif(Path(sys.prefix) != ROOT / ".venv", reason="not started by ./run")


def run(*command, **options):
    return subprocess.run([RUN, *command], capture_output=True, text=True, **options)


def test_command_gets_the_callers_folder_input_and_arguments(tmp_path):
    result = run("sh", "-c", 'pwd; cat; echo "$0"; exit 7', "a  b", cwd=tmp_path, input="in\n")
    assert (result.stdout, result.returncode) == (f"{tmp_path}\nin\na  b\n", 7)


def test_signals_reach_the_command():
    with subprocess.Popen([RUN, "sh", "-c", "echo $$; exec yes"], stdout=subprocess.PIPE) as shell:
        assert int(shell.stdout.readline()) == shell.pid
        shell.stdout.close()
        assert shell.wait(60) == -signal.SIGPIPE


def test_a_sourced_ros_is_kept_out():
    sourced = {
        "AMENT_PREFIX_PATH": "/opt/ros/humble",
        "PYTHONPATH": "/opt/ros/humble/lib/python3.10/site-packages:/mine",
        "LD_LIBRARY_PATH": "/opt/ros/humble/lib",
        "RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp",
    }
    script = "echo $PYTHONPATH $LD_LIBRARY_PATH $RMW_IMPLEMENTATION $AMENT_PREFIX_PATH"
    result = run("sh", "-c", script, env=os.environ | sourced)
    assert result.stdout.split() == ["/mine", sys.prefix]


def test_unknown_command_is_one_line():
    result = run("no-such-command")
    assert result.returncode == 127
    assert result.stderr.splitlines()[-1] == "run: no-such-command: No such file or directory"


def test_help_names_the_shortcuts():
    result = run("--help")
    assert result.returncode == 0
    assert all(word in result.stdout for word in ("demo", "test", "bench", "installs", "sanitize"))
