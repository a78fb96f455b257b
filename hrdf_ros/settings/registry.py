"""The classes that the values of `<sensor>.type` and `motion.model` stand for.

Each is found by its entry point, so a params file never names code to import.
"""

from __future__ import annotations

import pkgutil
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
    },
}


@cache
def load(group: str, name: str) -> Any:
    """Import the class that an entry point names."""
    if name not in BUILT_IN[group]:
        raise InputError(f"{name!r} is no entry point of {group}")
    return pkgutil.resolve_name(BUILT_IN[group][name])
