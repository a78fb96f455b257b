"""The kernels under the address and undefined-behaviour sanitizers, for ``./run sanitize``.

They are built into a folder of their own, so the usual ones stay in place. This module is also the
pytest plug-in that loads them.
"""

from __future__ import annotations

import importlib.util
import os
import shlex
import subprocess
import sys
from pathlib import Path

from tools import kernels
from tools.project import ROOT

FOLDER = ROOT / ".venv" / "sanitized"
FLAGS = ("-O1", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
TESTS = [f"test/{name}" for name in (*kernels.LAYERS, "tracking")]


def variables() -> dict[str, str]:
    """Return the variables under which a Python that was built without the sanitizers has them."""
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    # The sanitizer must find the C++ library at start, or it stops at the first exception.
    libraries = [
        subprocess.check_output([*compiler, f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    return {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",  # Python frees little as it exits.
        "UBSAN_OPTIONS": "print_stacktrace=1",
        "PYTHONMALLOC": "malloc",  # Python's own pools would hide an overrun of a small object.
    }


def pytest_load_initial_conftests() -> None:
    """Put the sanitized kernels in the place of the usual ones, before anything imports those."""
    os.environ.pop("LD_PRELOAD", None)  # The processes that tests start load the usual kernels.
    for layer in kernels.LAYERS:
        name, path = f"hrdf_ros.{layer}._native", Path(FOLDER, kernels.module(layer))
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
