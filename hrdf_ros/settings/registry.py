"""The classes that the values of `<sensor>.type` and `motion.model` stand for.

Each is found by its entry point, so a params file never names code to import.
"""

from __future__ import annotations

import copy
import pkgutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from hrdf_ros.errors import InputError

SENSORS, MOTIONS = "hrdf_ros.sensors", "hrdf_ros.motions"

# The package's own entry points. They are listed here, and not in its metadata, because reading
# the metadata of every installed package would slow each start.
BUILT_IN = {
    SENSORS: {
        "spherical": "hrdf_ros.sensors.bearings:Spherical",
        "vector": "hrdf_ros.sensors.bearings:Vector",
        "point": "hrdf_ros.sensors.bearings:Point",
        "imu": "hrdf_ros.sensors.imu:Imu",
        "magnetic_field": "hrdf_ros.sensors.imu:MagneticField",
        "quaternion": "hrdf_ros.sensors.quaternion:Quaternion",
        "cone": "hrdf_ros.sensors.cone:Cone",
        "spectrum": "hrdf_ros.sensors.spectrum:SpectrumSensor",
    },
    MOTIONS: {
        "auto": "hrdf_ros.tracking.motions:AutoModel",
        "random_walk": "hrdf_ros.tracking.motions:MotionModel",
        "constant_rate": "hrdf_ros.tracking.motions:ConstantRateModel",
        "gyro": "hrdf_ros.tracking.motions:GyroModel",
        "normalized_sum": "hrdf_ros.tracking.motions:NormalizedSumModel",
    },
}
# These give another package's class the interface of a built-in one.
_ADAPTERS = {
    SENSORS: "hrdf_ros.sensors.values:PluginSensor",
    MOTIONS: "hrdf_ros.tracking.motions:PluginModel",
}


@cache
def load(group: str, name: str) -> Any:
    """Import the class of a built-in name, or the adapter for any other."""
    return pkgutil.resolve_name(BUILT_IN[group].get(name, _ADAPTERS[group]))


def installed(group: str) -> dict[str, Any]:
    """Find the entry points that other packages have added to a group, by name."""
    from importlib.metadata import entry_points

    return {each.name: each for each in entry_points(group=group)}


class Plugin:
    """An instance of another package's class. Whatever goes wrong in it is an InputError.

    A copy or a pickle holds only its name and options, and makes the instance anew.

    Args:
        group, name: Its entry point.
        options: What its class is called with.
        method: The method that it must have.
    """

    def __init__(self, group: str, name: str, options: Mapping[str, Any], method: str) -> None:
        self._arguments = group, name, options, method
        self.title = f"the plug-in {name}"
        if (entry := installed(group).get(name)) is None:
            raise InputError(f"{self.title} is not installed")
        with self.blamed(f"({entry.value}) failed to load:"):
            kind = entry.load()
        with self.blamed("could not be made from its options:"):
            self.instance = kind(copy.deepcopy(dict(options)))
        if not callable(getattr(self.instance, method, None)):
            raise InputError(f"{self.title} has no method {method}")

    def __reduce__(self) -> tuple[Any, ...]:
        return Plugin, self._arguments

    @contextmanager
    def blamed(self, verb: str = "raised") -> Iterator[None]:
        """Turn any error in the block into an InputError that names the plug-in."""
        try:
            yield
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.title} {verb} {type(error).__name__}: {error}") from error
