"""aarch64: the kernels, cross-compiled and run on Debian's ARM Python under emulation."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from sandbox import PROBES, Sandbox

from tools import kernels
from tools.project import ROOT

COMPILER, EMULATOR = "aarch64-linux-gnu-g++", "qemu-aarch64"


def unpack_arm_python(box):
    """Debian's packages, through an apt state of our own: the system's is left alone."""
    apt, root = box.folder / "apt", box.folder / "root"
    for folder in ("lists/partial", "archives/partial"):
        (apt / folder).mkdir(parents=True)
    (apt / "status").touch()
    options = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State::lists": apt / "lists",
        "Dir::State::status": apt / "status",
        "Dir::Cache": apt,
    }
    apt_get = ["apt-get", "--yes", *(f"-o{name}={value}" for name, value in options.items())]
    box.run(*apt_get, "update")
    packages = ("python3", "libpython3-dev", "libstdc++6")
    box.run(*apt_get, "install", "--download-only", "--no-install-recommends", *packages)
    for package in apt.glob("archives/*.deb"):
        box.run("dpkg", "--extract", package, root)
    if not (root / "lib").exists():
        (root / "lib").symlink_to("usr/lib")
    return root


def test_kernels_give_the_same_values_on_arm(tmp_path):
    if not all(map(shutil.which, ("apt-get", COMPILER, EMULATOR))):
        pytest.skip("this needs Debian, with g++-aarch64-linux-gnu and qemu-user")
    here = json.loads(subprocess.check_output([sys.executable, PROBES / "values.py"]))
    box = Sandbox(tmp_path)
    root = unpack_arm_python(box)
    python = (root / "usr/bin/python3").resolve()
    include = ("-I", root / "usr/include" / python.name, "-idirafter", root / "usr/include")
    for layer in kernels.LAYERS:
        sources = [box.source / path.relative_to(ROOT) for path in kernels.sources(layer)]
        module = box.source / "hrdf_ros" / layer / "_native.so"
        box.run(COMPILER, *kernels.FLAGS, "-shared", "-fPIC", *include, *sources, "-o", module)
    box.run(
        *(sys.executable, "-m", "pip", "install", "--only-binary=:all:", "--target", "libraries"),
        *("--platform", "manylinux_2_28_aarch64", "--platform", "manylinux2014_aarch64"),
        *("--python-version", python.name.removeprefix("python")),
        *("numpy", "scipy", "PyYAML", "python-dateutil", "transforms3d"),
    )
    box.variables["PYTHONPATH"] = f"{box.source}:{tmp_path / 'libraries'}"
    there = json.loads(box.run(EMULATOR, "-L", root, python, PROBES / "values.py").stdout)

    assert there["machine"] == "aarch64"
    assert there["exact"] == here["exact"]
    # These pass through NumPy and the C library, whose last bits depend on the processor.
    for name, values in here["close"].items():
        print(name, np.abs(np.subtract(there["close"][name], values)).max())
        np.testing.assert_allclose(there["close"][name], values, rtol=0, atol=1e-9, err_msg=name)
