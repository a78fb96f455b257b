"""``hrdf filter``: the tracker over a recording, offline."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from hrdf_ros.cli.filter_targets import find_truth, metrics_table
from hrdf_ros.cli.options import FileName, PositiveNumber, progress_bar, show_notes
from hrdf_ros.cli.recording_options import Source, output_flags, recording_flags
from hrdf_ros.errors import InputError
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.words import counted

if TYPE_CHECKING:
    from hrdf_ros.evaluation.replay import Item, Replay
    from hrdf_ros.evaluation.scoring import Errors, Score
    from hrdf_ros.files.recordings.recording import Recording

_STDDEV_IS_UNUSED = (
    "motion.stddev is not used beside a noise set; -p motion.noise_file:= drops that"
)
_ONE_OF_SEVERAL = (
    "one target is followed, and a scan's other detections count as clutter; for a track of each, "
    "pass -p targets.max_tracks:=200 -p targets.adapt:=true"
)
_PREVIEW = 200  # records that show whether there are scans


@click.command("filter")
@output_flags(required=False)
@click.option(
    "--truth",
    type=FileName(),
    metavar="TABLE",
    help="A table of t,azimuth,elevation or the like, with an id for several targets.  [default: "
    "the recording's own truth; for several, or else NAME_truth.csv beside NAME.csv]",
)
@click.option(
    "--match-within",
    type=PositiveNumber(),
    metavar="DEGREES",
    help="For several targets: how near a track must be to count as a true one's.  [default: 20]",
)
@click.option("--smooth", is_flag=True, help="Let later measurements improve each estimate too.")
@recording_flags
def command(
    source: Source,
    destination: Destination | None,
    truth: str | None,
    match_within: float | None,
    smooth: bool,
) -> None:
    """Run the tracker over a recording. It gives the same estimates as the node.

    RECORDING is a table with t,azimuth,elevation or t,gx,gy,gz,ax,ay,az, or a ROS 2 or ROS 1 bag.
    Where it has truth, in true_* columns or on /truth, the errors are reported. Without -o, there
    is only the report.

    \b
    Examples:
      hrdf filter recording.csv --config params.yaml -o run.csv
      hrdf filter my_bag -p bearing.topic:=/doa -p bearing.stddev:=0.05 -o run_bag
      hrdf filter imu.mcap --config imu_tilt --truth-topic /mocap/pose
      hrdf filter scans.csv --config targets --truth people.csv -o tracks.csv
    """
    from hrdf_ros.evaluation.records import in_blocks
    from hrdf_ros.evaluation.replay import Replay, Setup, few_collections
    from hrdf_ros.evaluation.report import findings
    from hrdf_ros.files.atomic import check_output
    from hrdf_ros.files.configs.reader import load_noise
    from hrdf_ros.files.recordings.writer import write_run
    from hrdf_ros.settings.summary import summary

    source = replace(source, truth_table=truth)
    with source() as recording:
        settings = recording.settings
        # A table on standard output comes first, as the two streams may be one file.
        is_stream = bool(destination and destination.is_stream)
        if not is_stream:
            click.echo("\n".join(summary(settings)), err=True)
        if match_within and not settings.has_several_targets:
            raise click.UsageError("--match-within needs --config targets, or the like.")
        try:
            recording.require_measurements()
            setup = Setup(settings, load_noise(settings), recording.mountings(), smooth)
            if setup.noise and source.sets("motion.stddev"):
                show_notes([_STDDEV_IS_UNUSED])
            several, inputs = None, source.inputs(recording)
            if settings.has_several_targets:
                from hrdf_ros.evaluation.targets.replay import TargetReplay

                targets, files = find_truth(source, recording, truth)
                several = TargetReplay(setup, targets, math.radians(min(match_within or 20, 180)))
                inputs = [*inputs, *files]
            if destination:
                check_output(destination.path, *inputs)
            replay = several or Replay(setup, recording.has_truth)
            replay.tracker.do_without(frozenset(settings.sensors) - set(recording.sensors))
            with progress_bar("Filtering") as progress, few_collections():
                is_bag = destination is not None and destination.storage != "csv"
                records = in_blocks(recording.blocks(progress))
                first = list(itertools.islice(records, 1))
                run = replay.run(itertools.chain(first, records), is_bag)
                run = _checked(run, replay, source.path)
                if destination:
                    write_run(destination, settings, run)
                else:
                    deque(run, maxlen=0)
        finally:
            show_notes([*settings.warnings, *recording.notes])
        show_notes(_notes(replay, recording))
        preview = (each for block in first for each in block.measurements.whole[:_PREVIEW])
        has_choice = any(len(each.scan or ()) > 1 for each in preview if each)
        if has_choice and not (source.config or several) and settings.state != "orientation":
            show_notes([_ONE_OF_SEVERAL])

    received = sum(counts.received for counts in replay.tracker.counts.values())
    total = f"{counted(replay.score.estimates, 'estimate')} from {counted(received, 'measurement')}"
    if several:
        total = f"{counted(len(several.ids), 'track')} from {counted(received, 'scan')}"
    lines = summary(settings) if is_stream else []
    lines += [f"Wrote {destination.path}: {total}" if destination else total]
    if found := list(findings(replay.tracker)):
        lines += ["", "Found, as of the last measurement:", *(f"  {line}" for line in found)]
    if several and several.every.truths:
        lines += ["", *metrics_table(several)]
    if replay.score.filtered.count:
        lines += ["", *score_table(replay.score)]
    click.echo("\n".join(lines), err=is_stream)


def score_table(score: Score) -> list[str]:
    """Lay out the errors of the estimates and of the raw measurements as lines of text."""
    rows = {"filtered": score.filtered, **{f"raw {name}": raw for name, raw in score.raw.items()}}
    width = max(len("error (deg)"), *map(len, rows))

    def line(name: str, errors: Errors) -> str:
        angles = errors.rmse, errors.percentile(50), errors.percentile(95)
        cells = "".join(f"{math.degrees(angle):#10.4g}" for angle in angles)
        coverage = f"{score.coverage:10.1%}" if errors is score.filtered else " " * 10
        return f"{name:{width}}{cells}{coverage}{errors.count:11,}"

    header = "".join(f"{title:>10}" for title in ("RMSE", "median", "95th", "coverage"))
    return [f"{'error (deg)':{width}}{header}{'count':>11}", *map(line, rows, rows.values())]


def _checked(run: Iterator[Item], replay: Replay, path: str) -> Iterator[Item]:
    """Yield the run, and end in an error if it has no estimate, so that no output is left."""
    from hrdf_ros.evaluation.report import why_none

    yield from run
    if not replay.answers:
        raise InputError(f"{path}: gave no estimate: {why_none(replay.tracker, replay.notices)}")


def _notes(replay: Replay, recording: Recording) -> Iterator[str]:
    yield from replay.notes()
    is_single, errors = not recording.settings.has_several_targets, replay.score.filtered
    if (frame := recording.settings.fixed_frame_id) and replay.misses_the_truth:
        yield (
            f"hardly an estimate lies near the truth; if that is in the sensor's frame, turn it "
            f"into {frame} (fixed_frame_id)"
        )
    if is_single and recording.has_truth and not errors.count:
        is_orientation = recording.settings.state == "orientation"
        yield "no estimate has a truth at its time" + "; it must be a quaternion" * is_orientation
