"""A noise level that is named is fixed, and no longer found while running."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

MODEL = "motion.model"
# The model that each level belongs to. Where several are named, the first counts.
_MOTION_LEVELS = {
    "motion.noise_file": "random_walk",
    "motion.stddev": "random_walk",
    "motion.rate_stddev": "constant_rate",
}
_SENSOR_LEVELS = ("stddev", "outlier_probability")


def names_a_model(changes: Mapping[str, Any], auto_counts: bool = False) -> bool:
    """Tell whether these parameters say anything of what `auto` and `learn_noise` would find."""
    return (
        (MODEL in changes and (auto_counts or not _is(changes[MODEL], "auto")))
        or bool(implied_model(changes) or _fixed_sensors(changes))
        or _is(changes.get("update"), "reweight")  # the paper's filter, which cannot find them
    )


def implied_model(changes: Mapping[str, Any]) -> str | None:
    """Return the motion model whose level is among these parameters."""
    named = (name for name in _MOTION_LEVELS if changes.get(name) not in (None, ""))
    return next((_MOTION_LEVELS[name] for name in named), None)


def overlaid(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay changes over parameters. A level among the changes ends the search for it."""
    values = dict(base)
    if _is(base.get(MODEL), "auto"):
        values[MODEL] = implied_model(changes) or base[MODEL]
    for sensor in _fixed_sensors(changes):
        if (switch := f"{sensor}.learn_noise") in base:
            values[switch] = False
    return {**values, **changes}


def _fixed_sensors(changes: Mapping[str, Any]) -> list[str]:
    names = (name.partition(".") for name in changes)
    return [
        group
        for group, _, key in names
        if key in _SENSOR_LEVELS and group not in ("initial", "motion")
    ]


def _is(value: object, choice: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == choice
