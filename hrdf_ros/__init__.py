"""Track a direction or an orientation under noise of any shape.

The names below are the public Python interface; the modules behind them are internal. They load on
first use, so that the command line starts without waiting for NumPy.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

__version__ = "1.1.0"

# Type checkers and editors read the first branch, and Python the second. A test compares them.
if TYPE_CHECKING:
    from hrdf_ros.arrays.batch import track as track
    from hrdf_ros.arrays.stream import Tracker as Tracker
    from hrdf_ros.errors import InputError as InputError
    from hrdf_ros.files.noise_sets import read_noise_set as read_noise_set
    from hrdf_ros.filtering.estimate import Estimate as Estimate
    from hrdf_ros.filtering.hrdf import Hrdf as Hrdf
    from hrdf_ros.filtering.likelihood import Likelihood as Likelihood
    from hrdf_ros.filtering.motion import ConstantRate as ConstantRate
    from hrdf_ros.filtering.motion import NormalizedSum as NormalizedSum
    from hrdf_ros.filtering.motion import RandomWalk as RandomWalk
    from hrdf_ros.filtering.motion import Rotation as Rotation
    from hrdf_ros.filtering.noise import NoiseSet as NoiseSet
    from hrdf_ros.sphere.dirac import DiracMixture as DiracMixture
    from hrdf_ros.sphere.distance import hcvmd as hcvmd
    from hrdf_ros.sphere.distance import hlcd as hlcd
    from hrdf_ros.sphere.hdmr import reapproximate as reapproximate
    from hrdf_ros.sphere.reconstruction import reconstruct as reconstruct
    from hrdf_ros.sphere.vmf import VmfMixture as VmfMixture
    from hrdf_ros.sphere.vmf import hellinger as hellinger
else:
    _MODULES = {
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
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
