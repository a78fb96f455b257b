"""``hrdf learn``: a recording in, a noise set and a params file out."""

from __future__ import annotations

import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hrdf_ros.cli.learn_targets import or_targets
from hrdf_ros.cli.options import FileName, PositiveNumber, activity, progress_bar, show_notes
from hrdf_ros.cli.recording_options import Source, recording_flags
from hrdf_ros.errors import InputError

if TYPE_CHECKING:
    from hrdf_ros.evaluation.replay import Setup
    from hrdf_ros.learning.learner import Lesson
    from hrdf_ros.learning.survey import Survey

_NOISE_FILE = "noise.yaml"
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
    help="Points in the noise set.  [default: 50, or fewer if the data bears out no more]",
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
    """Learn the noise from a recording, and write a ready params file.

    \b
    From a trajectory (ground truth, or a good reference), it learns the motion.
    From measurements beside the truth, it learns the motion and the sensor.
    From measurements alone, it fits both noise levels by their likelihood.

    RECORDING is a table or a bag, as for `hrdf filter`. --config and -p describe the state and
    the sensors; all but their noise is carried over.

    \b
    Examples:
      hrdf learn recording.csv -o tuned
      hrdf learn my_bag -p bearing.topic:=/doa --truth-topic /mocap/direction -o tuned
      hrdf learn head.txt -p state:=direction --time-step 0.1 -o gaze
    """
    from hrdf_ros.cli.learn_report import report, warnings
    from hrdf_ros.evaluation.replay import Setup
    from hrdf_ros.files.atomic import check_output
    from hrdf_ros.files.configs.reader import load_noise
    from hrdf_ros.files.recordings.settings import PARAMS_FILE
    from hrdf_ros.learning.survey import survey

    folder = Path(output)
    is_file = folder.exists() and not folder.is_dir()
    if is_file or output == "-" or folder.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{output}: the output is a folder, for {PARAMS_FILE} and {_NOISE_FILE}")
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
                show_notes([str(missing)])  # The truth alone still teaches the motion.
            setup = Setup(recording.settings, load_noise(recording.settings), recording.mountings())
            with progress_bar("Reading") as progress:
                records = recording.records(progress)
                if treat_as == "measurements":
                    records = (record for record in records if record.measurement)
                found = survey(setup, records)
        finally:
            show_notes([*recording.settings.warnings, *recording.notes])
    show_notes(found.notes)
    try:
        setup, lesson = _learn(source, setup, found, treat_as, time_step, size)
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from error

    cautions = list(warnings(lesson, setup, found))
    written = _write(folder, setup, lesson, Path(source.path).name, cautions)
    click.echo("\n".join([*report(lesson, setup, found), f"Wrote {' and '.join(written)}"]))
    for caution in cautions:
        click.echo(f"Warning: {caution}", err=True)


def _learn(
    source: Source,
    setup: Setup,
    found: Survey,
    treat_as: str | None,
    time_step: float | None,
    size: int | None,
) -> tuple[Setup, Lesson]:
    from hrdf_ros.files.configs.reader import parse_overrides
    from hrdf_ros.files.recordings.settings import Content, suited_settings
    from hrdf_ros.learning import learner

    trajectory = learner.own_trajectory(setup, found, treat_as)
    if trajectory and not treat_as:
        show_notes([f"{source.path}: {_AS_TRAJECTORY}"])
    if trajectory is None and not len(found.truth.stamps):
        if not treat_as:
            show_notes([f"{source.path}: {_AS_MEASUREMENTS}"])
        if time_step or size:
            show_notes(["ignored --time-step and --size: measurements alone give no noise set"])
        with activity("Fitting") as tick:
            return setup, learner.learn_measurements(setup, found, tick)
    with activity("Learning") as tick:
        if trajectory:
            lesson = learner.learn_trajectory(setup, trajectory, time_step, size, tick)
        else:
            lesson = learner.learn_with_truth(setup, found, time_step, size, tick)
    if not source.config and (trajectory or not found.sightings):
        # The form in which a trajectory is kept says nothing of the sensor that will be used.
        kind = "quaternion" if setup.settings.state == "orientation" else "spherical"
        settings = suited_settings(Content(kind), parse_overrides(source.overrides))
        setup = replace(setup, settings=settings)
    return setup, lesson


def _write(
    folder: Path, setup: Setup, lesson: Lesson, origin: str, cautions: list[str]
) -> list[str]:
    from hrdf_ros.files.configs.writer import write_params
    from hrdf_ros.files.noise_sets import write_noise_set
    from hrdf_ros.files.paths import resolve
    from hrdf_ros.files.recordings.settings import PARAMS_FILE

    settings, noise = lesson.model.applied(setup).settings, lesson.model.noise
    heading, written = f"Made by hrdf learn, from {origin}", [folder / PARAMS_FILE]
    file = settings.motion.noise_file
    if noise and noise is not setup.noise:
        written.append(folder / (file := _NOISE_FILE))
        scaled = "\nThe steps are scaled from the measured ones, to follow its truth best."
        write_noise_set(written[-1], noise, heading + scaled * lesson.is_tuned)
    elif file and ":/" not in file:
        file = str(resolve(file).absolute())
    settings = replace(settings, motion=replace(settings.motion, noise_file=file))
    lines = [line for caution in cautions for line in textwrap.wrap(f"Warning: {caution}", 96)]
    write_params(written[0], settings, "\n".join([heading, *lines]))
    return list(map(str, written))
