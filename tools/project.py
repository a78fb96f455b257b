"""Facts about the source tree that every way of building it shares."""

from __future__ import annotations

import configparser
import hashlib
import os
import platform
import sys
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SITE_PACKAGES = Path("lib", f"python{sys.version_info[0]}.{sys.version_info[1]}", "site-packages")


class BuildError(Exception):
    """A step of the set-up failed. The text says which, and what to do."""


def ros_wheels_exist() -> bool:
    """Tell whether PyPI has ROS 2 for this platform and this Python."""
    return (
        sys.platform == "linux"
        and platform.machine() == "x86_64"
        and platform.libc_ver()[0] == "glibc"
        and sys.version_info < (3, 15)
    )


def setting(section: str, key: str) -> list[str]:
    """Return the lines of a value in setup.cfg."""
    parser = configparser.ConfigParser()
    parser.read(ROOT / "setup.cfg", encoding="utf-8")
    return parser[section][key].strip().splitlines()


def requirements(name: str) -> list[str]:
    """Return the entries of a list in tools/requirements."""
    lines = (ROOT / "tools" / "requirements" / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def files_under(folder: Path) -> list[Path]:
    """Return every source file in a folder and below it, in a fixed order."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file() and not path.name.startswith(".") and "__pycache__" not in path.parts
    )


def shared_files() -> list[Path]:
    """Return what goes into share/hrdf_ros, as paths from the root."""
    folders = ("config", "launch", "interfaces/msg", "interfaces/srv")
    files = [path for folder in folders for path in files_under(ROOT / folder)]
    return [path.relative_to(ROOT) for path in (ROOT / "package.xml", *files)]


def fingerprint(inputs: Iterable[Path | str]) -> str:
    """Return a digest of files (their names and contents) and of plain strings."""
    digest = hashlib.sha256()
    for item in inputs:
        digest.update(os.fsencode(item) + b"\0")
        if isinstance(item, Path):
            digest.update(item.read_bytes())
    return digest.hexdigest()
