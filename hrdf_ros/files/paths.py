"""Find the files that settings name: plain paths and ``package://`` addresses."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from hrdf_ros.errors import InputError

PACKAGE = "hrdf_ros"


def package_folder() -> Path:
    """Return the folder that holds this copy's ``config``, ``launch`` and ``interfaces``.

    That is the checkout, or ``share/hrdf_ros`` under the prefix that pip or colcon installed to.
    The search starts from this module, so that another installed copy cannot stand in for it.
    """
    module = Path(__file__).resolve().parent.parent
    if (module.parent / "package.xml").is_file() and (module.parent / "config").is_dir():
        return module.parent
    for prefix in (*module.parents, *_prefixes()):
        if (prefix / "share" / PACKAGE / "config").is_dir():
            return prefix / "share" / PACKAGE
    raise InputError(f"cannot find the config folder of {PACKAGE}; install the package again")


def resolve(name: str | Path, relative_to: str | Path | None = None) -> Path:
    """Return the path that ``name`` stands for; the file need not exist.

    Args:
        name: A path, which may begin with ``~``, or a ``package://`` or ``file://`` address.
        relative_to: The file in which the name was written, or a folder. A relative path starts
            there, and otherwise from the working folder.
    """
    text = str(name).strip()
    # pathlib folds the two slashes of an address into one.
    scheme, mark, rest = text.partition(":/")
    if mark and scheme == "package":
        package, _, inside = rest.lstrip("/").partition("/")
        return _share_folder(package, text) / inside
    if mark and scheme == "file":
        return Path("/" + rest.lstrip("/"))
    path = Path(os.path.expanduser(text))
    if relative_to is None:
        return path
    base = Path(relative_to)
    return (base if base.is_dir() else base.parent) / path


def _share_folder(package: str, address: str) -> Path:
    if package == PACKAGE:
        return package_folder()
    for prefix in _prefixes():
        if package and os.path.isdir(prefix / "share" / package):
            return prefix / "share" / package
    raise InputError(
        f"no package named {package!r} is installed",
        place=address,
        hint="is its workspace sourced?",
    )


def _prefixes() -> list[Path]:
    """Return where ROS looks for packages, and then this Python environment."""
    sourced = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    return [Path(prefix) for prefix in (*sourced, sys.prefix) if prefix]
