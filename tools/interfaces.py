"""Build hrdf_interfaces with CMake. ``python -m tools.interfaces FOLDER`` stages it in a folder.

colcon does not look for a package inside a package, so the root package builds this one itself.
"""

from __future__ import annotations

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.project import ROOT, SITE_PACKAGES, files_under, fingerprint

SOURCE = ROOT / "interfaces"
GENERATORS = Path("share", "rosidl_default_generators")


def ros_prefixes() -> list[Path]:
    """Return the ROS whose generators this Python can import: the sourced one, or its own wheels.

    pip's isolated build hides a sourced ROS from Python, but leaves its other variables set.
    """
    adapter = importlib.util.find_spec("rosidl_adapter")
    if adapter is None or adapter.origin is None:
        return []
    sourced = [Path(p) for p in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if p]
    for folder in Path(adapter.origin).parents:
        if (folder / GENERATORS).is_dir() and folder not in sourced:
            return [folder]
    return sourced if any((prefix / GENERATORS).is_dir() for prefix in sourced) else []


def stage(folder: Path) -> Path:
    """Install the interfaces under ``folder``, unless they are up to date; return their prefix."""
    prefixes = ros_prefixes()
    generators = [str(prefix) for prefix in prefixes if (prefix / GENERATORS).is_dir()]
    wanted = fingerprint([*files_under(SOURCE), Path(__file__), sys.version, *generators])
    prefix, stamp = folder / "prefix", folder / "fingerprint"
    if not (stamp.exists() and stamp.read_text() == wanted):
        shutil.rmtree(folder, ignore_errors=True)
        _run_cmake(prefixes, prefix)
        stamp.write_text(wanted)
    return prefix


def _run_cmake(prefixes: list[Path], destination: Path) -> None:
    search = os.pathsep.join(map(str, prefixes))
    environment = {**os.environ, "AMENT_PREFIX_PATH": search}
    # A ROS that was built from source lists its plain CMake packages, such as Fast CDR, only here.
    known = environment.get("CMAKE_PREFIX_PATH")
    environment["CMAKE_PREFIX_PATH"] = os.pathsep.join(filter(None, [search, known]))
    environment.pop("DESTDIR", None)
    environment.setdefault("CMAKE_BUILD_PARALLEL_LEVEL", str(os.cpu_count() or 1))
    with tempfile.TemporaryDirectory(prefix="hrdf_interfaces_") as build:
        configure = [
            *("-S", str(SOURCE), "-B", build),
            *(["-GNinja"] if shutil.which("ninja") else []),
            "-DBUILD_TESTING=OFF",
            "-DCMAKE_BUILD_TYPE=Release",
            f"-DCMAKE_INSTALL_PREFIX={destination}",
            f"-DPYTHON_INSTALL_DIR={SITE_PACKAGES}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            f"-DPYTHON_EXECUTABLE={sys.executable}",  # Humble's spelling
        ]
        for arguments in (configure, ["--build", build], ["--install", build]):
            _cmake(arguments, environment)


def _cmake(arguments: list[str], environment: dict[str, str]) -> None:
    """Run CMake quietly unless it fails, as colcon takes standard error for a problem."""
    try:
        subprocess.check_output(
            ["cmake", *arguments],
            env=environment,
            stderr=subprocess.STDOUT,
            errors="replace",
        )
    except FileNotFoundError:
        sys.exit("building hrdf_interfaces needs CMake, which was not found")
    except subprocess.CalledProcessError as error:
        sys.exit(f"{error.output}\nbuilding hrdf_interfaces failed")


if __name__ == "__main__":
    stage(Path(sys.argv[1]))
