"""The compiled extensions. ``python -m tools.kernels LAYER FOLDER [FLAG]...`` builds one."""

from __future__ import annotations

import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import TYPE_CHECKING

from tools.project import ROOT

if TYPE_CHECKING:
    from setuptools import Extension

# In the order of the imports: a layer may include the headers of those before it.
LAYERS = ("sphere", "filtering", "inertial", "monitoring", "files")
# No fused multiply-add, so that x86-64 and ARM round alike; no errno, so that sqrt vectorises.
FLAGS = ("-std=c++17", "-O3", "-ffp-contract=off", "-fno-math-errno")


def sources(layer: str) -> list[Path]:
    return sorted((ROOT / "hrdf_ros" / layer / "native").glob("*.cpp"))


def headers(layer: str) -> list[Path]:
    visible = LAYERS[: LAYERS.index(layer) + 1]
    return sorted(path for name in visible for path in ROOT.glob(f"hrdf_ros/{name}/native/*.h"))


def module(layer: str) -> Path:
    """Return the place of a layer's built module, from the root or from a build folder."""
    return Path("hrdf_ros", layer, f"_native{EXTENSION_SUFFIXES[0]}")


def extension(layer: str, *flags: str) -> Extension:
    """A layer's extension, with paths relative to the root as setuptools demands."""
    from setuptools import Extension

    return Extension(
        f"hrdf_ros.{layer}._native",
        sources=[path.relative_to(ROOT).as_posix() for path in sources(layer)],
        depends=[path.relative_to(ROOT).as_posix() for path in headers(layer)],
        # GCC's note on how it passes wide vectors concerns no function that leaves the module.
        extra_compile_args=[*FLAGS, "-g0", "-Wno-psabi", *flags],
        extra_link_args=list(flags),
        language="c++",
    )


if __name__ == "__main__":
    from setuptools import Distribution

    chosen, folder, *extra = sys.argv[1:]
    distribution = Distribution({"ext_modules": [extension(chosen, *extra)]})
    build = distribution.get_command_obj("build_ext")
    build.build_lib = build.build_temp = folder
    distribution.run_command("build_ext")
