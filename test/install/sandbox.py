"""Scratch folders and environments that know nothing of the checkout or of its .venv."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.report import data_folder
from tools.project import ROOT, ros_wheels_exist

PROBES = Path(__file__).parent / "probes"
LEFT_OUT = ("AMENT", "CMAKE", "COLCON", "LD_LIB", "PYTEST", "PYTHON", "VIRTUAL_ENV", "_ROS_WHEELS")
needs_wheels = pytest.mark.skipif(not ros_wheels_exist(), reason="ROS has no wheels for this host")


def find_python(*versions):
    """The first of these Pythons that is on PATH or in pyenv; skips the check if there is none."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"), "versions")
    for version in versions:
        for python in (*pyenv.glob(f"{version}.*/bin/python"), shutil.which(f"python{version}")):
            if python and subprocess.run([python, "-V"], capture_output=True).returncode == 0:
                return str(python)
    pytest.skip(f"Python {' or '.join(versions)} is not installed")


class Sandbox:
    """A folder to run commands in, with a copy of the source in ``source``."""

    def __init__(self, folder, source="source"):
        self.folder = folder
        self.source = folder / source
        self.venv = folder / "venv"
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith(LEFT_OUT)}
        path = [entry for entry in os.get_exec_path() if Path(entry) != Path(sys.prefix, "bin")]
        self.variables["PATH"] = os.pathsep.join([str(self.venv / "bin"), *path])
        if data_folder():
            self.variables["HRDF_DATA"] = str(data_folder())
        listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
        for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
            if (ROOT / name).is_file():
                (self.source / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, self.source / name)

    def run(self, *command, status=0, setup=None):
        """Run a command, after sourcing the script ``setup`` if one is given."""
        line = shlex.join(map(str, command))
        result = subprocess.run(
            ["sh", "-c", f". {shlex.quote(str(setup))} && {line}" if setup else line],
            cwd=self.folder,
            env=self.variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=3600,
        )
        output = result.stdout[-8000:] + result.stderr[-4000:]
        assert result.returncode == status, f"{line}\n{output}"
        return result

    def create_venv(self, python=None):
        self.run(python or os.path.realpath(sys.executable), "-m", "venv", self.venv)

    def install(self, *packages):
        self.run("python", "-m", "pip", "install", "--quiet", "--no-compile", *packages)

    def probe(self, name, *arguments, setup=None):
        """Run one of the scripts in probes/ with the installed package."""
        return self.run("python", PROBES / f"{name}.py", *arguments, setup=setup)

    def run_tests(self):
        """The whole suite, against the installed package: the copy's own is taken away first."""
        shutil.rmtree(self.source / "hrdf_ros")
        print(self.run("pytest", "-q", self.source / "test").stdout)
