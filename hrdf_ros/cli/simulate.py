"""``hrdf simulate``: a seeded scenario, as a table or a bag."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from hrdf_ros.cli.options import PositiveNumber, progress_bar
from hrdf_ros.cli.recording_options import output_flags
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.words import counted

if TYPE_CHECKING:
    from hrdf_ros.evaluation.records import Record
    from hrdf_ros.evaluation.targets.crowd import Scene

# Each scenario's shipped config, steps, rate and noise.
_SCENARIOS = {
    "smooth": ("auto", 600, 20.0, 0.1),
    "walk": ("auto", 600, 20.0, 0.1),
    "paper": ("paper", 600, 20.0, 0.1),
    "imu": ("orientation", 3000, 100.0, 0.02),
    "targets": ("targets", 600, 10.0, 0.02),
}
_MAX_STDDEV = 10.0
_RATES = 1e-3, 1e6


@click.command("simulate")
@click.argument(
    "scenario", type=click.Choice(list(_SCENARIOS), case_sensitive=False), default="smooth"
)
@output_flags(required=True)
@click.option(
    "-n",
    "--steps",
    type=click.IntRange(min=1),
    metavar="N",
    help="How many times the sensor measures.  [default: 600; imu: 3000]",
)
@click.option(
    "--rate",
    type=PositiveNumber(),
    metavar="HZ",
    help="Steps a second.  [default: 20; imu: 100; targets: 10]",
)
@click.option(
    "--stddev",
    type=PositiveNumber(),
    metavar="RAD",
    help="The noise of each angle, or of the direction of gravity.  "
    "[default: 0.1; imu, targets: 0.02]",
)
@click.option(
    "--outliers",
    type=float,
    default=0.0,
    metavar="SHARE",
    help="The share of measurements that point anywhere, from 0 to 1.  [default: 0]",
)
@click.option(
    "--targets",
    type=click.IntRange(1, 2000),
    metavar="N",
    help="For targets: the most at once.  [default: 4]",
)
@click.option(
    "--detection-probability",
    type=float,
    metavar="SHARE",
    help="For targets: how often each is detected, from 0 to 1.  [default: 0.9]",
)
@click.option(
    "--false-detections",
    type=float,
    metavar="N",
    help="For targets: their mean number in a scan.  [default: 5]",
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="The same seed gives the same run.  [default: 0]",
)
def command(
    scenario: str,
    destination: Destination,
    steps: int | None,
    rate: float | None,
    stddev: float | None,
    outliers: float,
    targets: int | None,
    detection_probability: float | None,
    false_detections: float | None,
    seed: int,
) -> None:
    """Write a simulated scenario, with its truth, as a CSV file or a bag.

    \b
    smooth   a target that circles the sensor, rising and falling (the default)
    walk     a random walk of 0.1 rad/sqrt(s)
    paper    the paper's evaluation scenario, for --config paper
    imu      a gyro, accelerometer and magnetometer that rest and then sway
    targets  several that appear, cross and vanish, among false detections

    \b
    Examples:
      hrdf simulate -o recording.csv
      hrdf simulate walk --outliers 0.1 --seed 3 -o walk.mcap
      hrdf simulate imu --storage mcap -o imu_bag
      hrdf simulate targets --targets 10 --false-detections 20 -o crowd.csv
    """
    config, usual_steps, usual_rate, usual_stddev = _SCENARIOS[scenario]
    steps, rate, stddev = steps or usual_steps, rate or usual_rate, stddev or usual_stddev
    if scenario == "targets" and outliers:
        raise click.UsageError("The scenario targets has --false-detections, not --outliers.")
    if scenario != "targets" and (targets, detection_probability, false_detections) != (None,) * 3:
        raise click.UsageError(
            "--targets, --detection-probability and --false-detections need the scenario targets."
        )
    detected = 0.9 if detection_probability is None else detection_probability
    false = 5.0 if false_detections is None else false_detections
    for flag, value, low, high in (
        ("--detection-probability", detected, 0.0, 1.0),
        ("--false-detections", false, 0.0, 1e4),
        ("--outliers", outliers, 0.0, 1.0),
        ("--stddev", stddev, 0.0, _MAX_STDDEV),
        ("--rate", rate, *_RATES),
    ):
        if not low <= value <= high:
            raise click.BadParameter(f"{value:g} is not from {low:g} to {high:g}.", param_hint=flag)

    from hrdf_ros.evaluation.simulation import Scenario
    from hrdf_ros.evaluation.targets.crowd import Crowd
    from hrdf_ros.files.configs.reader import load_config
    from hrdf_ros.files.recordings.writer import write_recording, write_scenes

    settings = load_config(f"package://hrdf_ros/config/{config}.yaml")
    simulated, duration = Scenario(scenario, steps, rate, stddev, outliers, seed), steps / rate
    with progress_bar("Simulating") as progress:

        def records() -> Iterator[Record]:
            for count, record in enumerate(simulated.records()):
                if count % 1024 == 0:
                    progress(1e-9 * record.time / duration)
                yield record

        def scenes() -> Iterator[tuple[int, Scene]]:
            crowd = Crowd(targets or 4, rate, stddev, detected, false, seed)
            for count, scene in zip(range(1, steps + 1), crowd.scenes(), strict=False):
                progress(count / steps)
                yield round(count * (1e9 / rate)), scene

        if scenario == "targets":
            write_scenes(destination, settings, scenes())
        else:
            write_recording(destination, settings, records())
    click.echo(
        f"Wrote {destination.path}: {counted(steps, 'step')} at {rate:g} Hz, for --config {config}",
        err=destination.is_stream,
    )
