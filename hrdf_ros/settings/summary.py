"""Say in words which noise levels a run holds fixed, and which it finds while running."""

from __future__ import annotations

from typing import Any

from hrdf_ros.settings.checked import Settings


def summary(settings: Settings) -> list[str]:
    """Return the first lines of a run: what is fixed, with the defaults marked, and what is not."""
    fixed = [
        f"{name} {value}" + " (the default)" * (name not in settings.named)
        for name, value in _fixed_levels(settings).items()
    ]
    found = ["the motion"] * (settings.motion.model == "auto")
    found += ["the gyro's errors"] * bool(settings.gyro_sensor and not settings.has_several_targets)
    found += [f"the noise of {name}" for name, own in settings.sensor.items() if own.learn_noise]
    found += [f"the gain of {n}" for n, own in settings.sensor.items() if own.grid and not own.gain]
    parts = {"Fixed": fixed, "Found while running": found}
    return [f"{title}: {', '.join(items)}" for title, items in parts.items() if items]


def defaults_taken(settings: Settings) -> list[str]:
    """Return a note on the fixed levels that nobody named, if there are any."""
    taken = [f"{k} {v}" for k, v in _fixed_levels(settings).items() if k not in settings.named]
    if all(not own.kind.learns_noise or own.noise_file for own in settings.sensor.values()):
        taken = [each for each in taken if each.startswith("motion.")]  # The rest is never found.
    advice = "a run that names no noise level and no motion model finds them all"
    return [f"took the defaults {', '.join(taken)}; {advice}"] if taken else []


def _fixed_levels(settings: Settings) -> dict[str, Any]:
    motion, levels = settings.motion, dict[str, Any]()
    if motion.noise_file:
        levels["motion.noise_file"] = motion.noise_file
    elif motion.model == "constant_rate":
        levels["motion.rate_stddev"] = f"{motion.rate_stddev:g}"
    elif motion.model != "auto":
        levels["motion.stddev"] = f"{motion.stddev:g}"
    for name, sensor in settings.sensor.items():
        if name == settings.gyro_sensor and (
            settings.has_several_targets or not sensor.use_accelerometer
        ):
            continue  # The levels are its accelerometer's.
        if sensor.noise_file or sensor.gain:
            key = "gain" if sensor.gain else "noise_file"
            levels[f"{name}.{key}"] = getattr(sensor, key)
        elif sensor.kind.learns_noise and not sensor.learn_noise:
            stddev = "/".join(f"{each:g}" for each in dict.fromkeys(sensor.stddev))
            levels[f"{name}.stddev"] = stddev
        if not (sensor.learn_noise or sensor.kind.is_inertial or settings.has_several_targets):
            levels[f"{name}.outlier_probability"] = f"{sensor.outlier_probability:g}"
    return levels
