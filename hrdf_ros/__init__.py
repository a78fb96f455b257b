"""Track a direction or an orientation under noise of any shape.

The names in ``__all__`` are the public Python interface; the modules behind them are internal.
They load on first use, so that the command line starts without waiting for NumPy.
"""

from __future__ import annotations

import importlib
from typing import Any

_HOMES = {
    "ConstantRate": "filtering.motion",
    "DiracMixture": "sphere.dirac",
    "Estimate": "filtering.estimate",
    "Hrdf": "filtering.hrdf",
    "InputError": "errors",
    "Likelihood": "filtering.likelihood",
    "NoiseSet": "filtering.noise",
    "NormalizedSum": "filtering.motion",
    "RandomWalk": "filtering.motion",
    "Rotation": "filtering.motion",
    "Tracker": "arrays.stream",
    "VmfMixture": "sphere.vmf",
    "hcvmd": "sphere.distance",
    "hellinger": "sphere.vmf",
    "hlcd": "sphere.distance",
    "read_noise_set": "files.noise_sets",
    "reapproximate": "sphere.hdmr",
    "reconstruct": "sphere.reconstruction",
    "track": "arrays.batch",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
