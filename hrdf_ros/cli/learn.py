"""``hrdf learn``: a recording in, a params file and a noise set out."""

from __future__ import annotations

import json
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hrdf_ros.cli.learn_targets import or_targets
from hrdf_ros.cli.options import FileName, PositiveNumber, activity, progress_bar, show_notes
from hrdf_ros.cli.recording_options import Source, recording_flags
from hrdf_ros.errors import InputError, located

if TYPE_CHECKING:
    from hrdf_ros.evaluation.replay import Setup
    from hrdf_ros.learning.calibration import Calibration
    from hrdf_ros.learning.learner import Result
    from hrdf_ros.learning.statistics import Statistics

_NOISE_FILE = "noise.yaml"
_OVERRULED = "degrees", "clockwise"
_AS_TRAJECTORY = (
    "shows no sensor noise, so it is read as a trajectory; --treat-as measurements says otherwise"
)
_AS_MEASUREMENTS = (
    "has no truth, so it is read as noisy measurements; --treat-as trajectory says otherwise"
)


@click.command("learn")
@click.option(
    "-o",
    "--output",
    type=FileName(),
    required=True,
    metavar="FOLDER",
    help="Where params.yaml and noise.yaml go.",
)
@click.option(
    "-n",
    "--size",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Use a noise set, of so many points.  "
    "[default: if it is the best model; 50, or fewer if the data bears out no more]",
)
@click.option(
    "--time-step",
    type=PositiveNumber(),
    metavar="SECONDS",
    help="The time that the motion's steps are taken over; best that between two measurements.  "
    "[default: the recording's own]",
)
@click.option(
    "--treat-as",
    type=click.Choice(["trajectory", "measurements"], case_sensitive=False),
    help="What a recording without truth holds.  [default: measurements, if they show noise]",
)
@recording_flags
@or_targets
def command(
    source: Source, output: str, size: int | None, time_step: float | None, treat_as: str | None
) -> None:
    """Calibrate the sensors, learn the motion and the noise, and write a ready params file.

    \b
    From an IMU or several sensors, it finds wrong axes, units, mountings, delays and iron.
    From a trajectory (ground truth, or a good reference), it learns the motion.
    From measurements beside the truth, it learns the motion, the noise and errors that last.
    From measurements alone, it fits the motion and the noise by their likelihood.

    RECORDING is a table or a bag, as for `hrdf filter`. --config and -p describe the state and
    the sensors; all that is not learned is carried over. -p motion.model:=NAME fixes the model.

    \b
    Examples:
      hrdf learn recording.csv -o tuned
      hrdf learn my_bag -p bearing.topic:=/doa --truth-topic /mocap/direction -o tuned
      hrdf learn imu_bag -o calibrated
      hrdf learn head.txt -p state:=direction --time-step 0.1 -o gaze
    """
    from hrdf_ros.cli import learn_calibration, learn_report
    from hrdf_ros.files.recordings.settings import PARAMS_FILE

    folder = Path(output)
    is_file = folder.exists() and not folder.is_dir()
    if is_file or output == "-" or folder.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{output}: the output is a folder, for {PARAMS_FILE} and {_NOISE_FILE}")
    setup, found = _read(source, folder, treat_as, True)
    calibration, changes = _calibrate(setup, found)
    if changes:
        setup, found = _read(_changed(source, changes), folder, treat_as, False)
        # A table that states a wrong unit or convention overrules the parameter for it.
        if changes.keys() & {f"{n}.{key}" for n in setup.settings.sensors for key in _OVERRULED}:
            changes.update(further := _calibrate(setup, found)[1])
            if further:
                setup, found = _read(_changed(source, changes), folder, treat_as, False)
    show_notes(found.notes)
    with located(source.path):
        setup, result = _learn(source, setup, found, treat_as, time_step, size)

    cautions = [
        *learn_calibration.warnings(calibration),
        *_unmended(setup, result, found, calibration),
        *learn_report.warnings(result, setup, found),
    ]
    written = _write(folder, setup, result, Path(source.path).name, cautions)
    lines = [*learn_calibration.report(calibration, changes), *learn_report.report(result, found)]
    click.echo("\n".join([*lines, f"Wrote {' and '.join(written)}"]))
    for caution in cautions:
        click.echo(f"Warning: {caution}", err=True)


def _read(
    source: Source, folder: Path, treat_as: str | None, is_first: bool
) -> tuple[Setup, Statistics]:
    """Return one pass over the recording. Only the first shows its notes."""
    from hrdf_ros.evaluation.replay import Setup
    from hrdf_ros.files.atomic import check_output
    from hrdf_ros.files.configs.reader import load_noise
    from hrdf_ros.files.recordings.settings import PARAMS_FILE
    from hrdf_ros.learning.statistics import gather_statistics

    notes = []
    with source() as recording:
        try:
            for name in (PARAMS_FILE, _NOISE_FILE):
                check_output(folder / name, *source.inputs(recording))
            try:
                recording.require_measurements()
            except InputError as missing:
                has_gyro = recording.settings.motion.model == "gyro"
                if has_gyro or treat_as == "measurements" or not recording.has_truth:
                    raise
                notes.append(str(missing))  # The truth alone still teaches the motion.
            setup = Setup(recording.settings, load_noise(recording.settings), recording.mountings())
            with progress_bar("Reading") as progress:
                records = recording.records(progress)
                if treat_as == "measurements":
                    records = (record for record in records if record.measurement)
                return setup, gather_statistics(setup, records)
        finally:
            show_notes([*notes, *recording.settings.warnings, *recording.notes] * is_first)


def _calibrate(setup: Setup, found: Statistics) -> tuple[Calibration, dict[str, Any]]:
    from hrdf_ros.learning.calibration import calibrate

    with activity("Calibrating") as tick:
        calibration = calibrate(setup.settings, found, tick)
    return calibration, dict(calibration.changes)


def _unmended(setup: Setup, result: Result, found: Statistics, compared: Calibration) -> list[str]:
    """Run the fault monitor on the result. It sees faults that no calibration can mend."""
    from hrdf_ros.learning.scorer import Scorer

    if not compared.found or found.series.keys() - setup.settings.sensors:
        return []
    with activity("Checking") as tick:
        fault = Scorer(setup, found.excerpt, tick).fault(result.model)
    hint = "`hrdf filter` with these settings says more"
    left = (
        fault and f"{fault.sensor}: a misfit is left ({fault.cause}): {fault.description}; {hint}"
    )
    return [left] if left else []


def _changed(source: Source, changes: dict[str, Any]) -> Source:
    overrides = (f"{name}:={json.dumps(value)}" for name, value in changes.items())
    return replace(source, overrides=(*source.overrides, *overrides))


def _learn(
    source: Source,
    setup: Setup,
    found: Statistics,
    treat_as: str | None,
    time_step: float | None,
    size: int | None,
) -> tuple[Setup, Result]:
    from hrdf_ros.files.configs.reader import parse_overrides
    from hrdf_ros.files.recordings.settings import Content, suited_settings
    from hrdf_ros.learning import learner

    options = learner.Options(time_step, size, source.sets("motion.model"))
    trajectory = learner.own_trajectory(setup, found, treat_as)
    if trajectory and not treat_as:
        show_notes([f"{source.path}: {_AS_TRAJECTORY}"])
    if trajectory is None and not len(found.truth.stamps):
        if not treat_as and setup.settings.motion.model != "gyro":
            show_notes([f"{source.path}: {_AS_MEASUREMENTS}"])
        if time_step or size:
            show_notes(["ignored --time-step and --size: measurements alone give no noise set"])
        with activity("Fitting") as tick:
            return setup, learner.learn_measurements(setup, found, options, tick)
    with activity("Learning") as tick:
        if trajectory:
            result = learner.learn_trajectory(setup, trajectory, options, tick)
        else:
            result = learner.learn_with_truth(setup, found, options, tick)
    if not source.config and (trajectory or not found.series):
        # The form in which a trajectory is kept says nothing of the sensor that will be used.
        kind = "quaternion" if setup.settings.state == "orientation" else "spherical"
        changes = {"motion.model": "random_walk", **parse_overrides(source.overrides)}
        settings = suited_settings(Content(kind), changes)
        setup = replace(setup, settings=settings)
    return setup, result


def _write(
    folder: Path, setup: Setup, result: Result, origin: str, cautions: list[str]
) -> list[str]:
    from hrdf_ros.files.configs.writer import write_params
    from hrdf_ros.files.noise_sets import write_noise_set
    from hrdf_ros.files.paths import resolve
    from hrdf_ros.files.recordings.settings import PARAMS_FILE

    settings, noise = result.model.applied(setup).settings, result.model.noise
    heading, written = f"Made by hrdf learn, from {origin}", [folder / PARAMS_FILE]
    for name, own in result.model.sensor_noise.items():
        written.append(folder / name)
        write_noise_set(written[-1], own, heading)
    file = settings.motion.noise_file
    if result.motion:  # Also where another model does better, as a program may read it.
        written.append(folder / _NOISE_FILE)
        write_noise_set(written[-1], result.motion.noise, heading)
        file = _NOISE_FILE if noise else ""
    elif file and ":/" not in file:
        file = str(resolve(file).absolute())
    settings = replace(settings, motion=replace(settings.motion, noise_file=file))
    lines = [line for caution in cautions for line in textwrap.wrap(f"Warning: {caution}", 96)]
    write_params(written[0], settings, "\n".join([heading, *lines]))
    return list(map(str, written))
