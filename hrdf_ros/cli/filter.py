"""``hrdf filter``: the tracker over a recording, offline."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from hrdf_ros.cli.options import progress_bar, show_notes
from hrdf_ros.cli.recording_options import Source, output_flags, recording_flags
from hrdf_ros.errors import InputError
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.words import counted

if TYPE_CHECKING:
    from hrdf_ros.evaluation.replay import Replay
    from hrdf_ros.evaluation.scoring import Errors, Outcome, Score
    from hrdf_ros.evaluation.truth import Record
    from hrdf_ros.files.recordings.recording import Recording

_STDDEV_IS_UNUSED = (
    "motion.stddev is not used beside a noise set; -p motion.noise_file:= drops that"
)


@click.command("filter")
@output_flags(required=False)
@recording_flags
def command(source: Source, destination: Destination | None) -> None:
    """Run the tracker over a recording. It gives the same estimates as the node.

    RECORDING is a table with t,azimuth,elevation or t,gx,gy,gz,ax,ay,az, or a ROS 2 or ROS 1 bag.
    Where it has truth, in true_* columns or on /truth, the errors are reported. Without -o, there
    is only the report.

    \b
    Examples:
      hrdf filter recording.csv --config params.yaml -o run.csv
      hrdf filter my_bag -p bearing.topic:=/doa -p bearing.stddev:=0.05 -o run_bag
      hrdf filter imu.mcap --config imu_tilt --truth-topic /mocap/pose
    """
    from hrdf_ros.evaluation.replay import Replay, Setup
    from hrdf_ros.files.atomic import check_output
    from hrdf_ros.files.configs.reader import load_noise
    from hrdf_ros.files.recordings.writer import write_run

    with source() as recording:
        settings = recording.settings
        try:
            if destination:
                check_output(destination.path, *source.inputs(recording))
            recording.require_measurements()
            setup = Setup(settings, load_noise(settings), recording.mountings())
            if setup.noise and source.sets("motion.stddev"):
                show_notes([_STDDEV_IS_UNUSED])
            replay = Replay(setup, recording.has_truth)
            with progress_bar("Filtering") as progress:
                run = _checked(replay.run(recording.records(progress)), replay, source.path)
                if destination:
                    write_run(destination, settings, run, recording.has_truth)
                else:
                    deque(run, maxlen=0)
        finally:
            show_notes([*settings.warnings, *recording.notes])
        show_notes(_notes(replay, recording))

    received = sum(counts.received for counts in replay.tracker.counts.values())
    summary = (
        f"{counted(replay.score.estimates, 'estimate')} from {counted(received, 'measurement')}"
    )
    lines = [f"Wrote {destination.path}: {summary}" if destination else summary]
    if replay.score.filtered.count:
        lines += ["", *score_table(replay.score)]
    click.echo("\n".join(lines), err=bool(destination and destination.is_stream))


def score_table(score: Score) -> list[str]:
    """The errors of the estimates and of the raw measurements, as lines of text."""
    rows = {"filtered": score.filtered, **{f"raw {name}": raw for name, raw in score.raw.items()}}
    width = max(len("error (deg)"), *map(len, rows))

    def line(name: str, errors: Errors) -> str:
        angles = errors.rmse, errors.percentile(50), errors.percentile(95)
        cells = "".join(f"{math.degrees(angle):#10.4g}" for angle in angles)
        coverage = f"{score.coverage:10.1%}" if errors is score.filtered else " " * 10
        return f"{name:{width}}{cells}{coverage}{errors.count:11,}"

    header = "".join(f"{title:>10}" for title in ("RMSE", "median", "95th", "coverage"))
    return [f"{'error (deg)':{width}}{header}{'count':>11}", *map(line, rows, rows.values())]


def _checked(
    run: Iterator[Record | Outcome], replay: Replay, path: str
) -> Iterator[Record | Outcome]:
    """The run, ending in an error if it has no estimate, so that no output is left."""
    yield from run
    if not replay.score.estimates:
        causes = "; ".join(_drops(replay)) or "no measurement says where the state is"
        raise InputError(f"{path}: gave no estimate: {causes}")


def _drops(replay: Replay) -> Iterator[str]:
    for name, counts in replay.tracker.counts.items():
        for reason, count in counts.dropped.items():
            first = replay.notices.get(f"{name}.{reason}", "").partition("): ")[2]
            yield (
                f"{name}: dropped {count:,} of {counts.received:,} measurements ({reason})"
                + (f"; in the first, {first}" if first else "")
            )


def _notes(replay: Replay, recording: Recording) -> Iterator[str]:
    from hrdf_ros.sensors.measurement import DROP_REASONS

    yield from _drops(replay)
    for key, text in replay.notices.items():
        group, _, cause = key.partition(".")
        if group == "reset" and (count := replay.tracker.resets.get(cause, 0)) > 1:
            yield f"{text} ({count:,} times in all)"
        elif cause not in DROP_REASONS:
            yield text
    if recording.has_truth and not replay.score.filtered.count:
        is_orientation = recording.settings.state == "orientation"
        yield "no estimate has a truth at its time" + "; it must be a quaternion" * is_orientation
