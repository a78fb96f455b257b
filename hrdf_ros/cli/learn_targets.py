"""``hrdf learn`` for several targets: how they come and go, and how they are detected."""

from __future__ import annotations

import functools
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hrdf_ros.cli.filter_targets import find_truth
from hrdf_ros.cli.options import Command, FileName, activity, show_notes
from hrdf_ros.cli.recording_options import Source
from hrdf_ros.errors import InputError, located

if TYPE_CHECKING:
    from hrdf_ros.files.recordings.recording import Recording

_MOST_TRACKS = "targets.max_tracks"
_WITHOUT_TRUTH = "has no truth, so its smoothed tracks say which detections are real"


def or_targets(command: Command) -> Command:
    """Add --truth, and take the place of the command where the settings are for several targets."""

    @click.option(
        "--truth",
        type=FileName(),
        metavar="TABLE",
        help="The truth of one target or of several, as for `hrdf filter`.",
    )
    @functools.wraps(command)
    def chosen(source: Source, output: str, truth: str | None, **others: Any) -> None:
        if not _is_of_several(source):
            return command(source=replace(source, truth_table=truth), output=output, **others)
        if any(others.values()):
            raise click.UsageError("--size, --time-step and --treat-as are for a single target.")
        if output == "-" or Path(output).is_file() or output.lower().endswith((".yaml", ".yml")):
            raise InputError(f"{output}: the output is a folder, for a params file")
        with source() as recording:
            return _learn(source, recording, Path(output), truth)

    return chosen


def _is_of_several(source: Source) -> bool:
    """Tell from the settings alone, as opening the recording may take long."""
    from hrdf_ros.files.configs.reader import parse_overrides, read_parameters
    from hrdf_ros.files.recordings.settings import find_config
    from hrdf_ros.settings.checked import parameters

    given = read_parameters(find_config(source.config)) if source.config else {}
    most = {**given, **parse_overrides(source.overrides)}.get(_MOST_TRACKS, 1)
    return bool(parameters(())[_MOST_TRACKS].coerce(_MOST_TRACKS, most) > 1)


def _learn(source: Source, recording: Recording, folder: Path, truth_file: str | None) -> None:
    """Write a params file with the fitted settings. Those given with -p stay as they are."""
    from hrdf_ros.evaluation.replay import Setup
    from hrdf_ros.files.atomic import check_output
    from hrdf_ros.files.configs.reader import load_noise
    from hrdf_ros.files.configs.writer import write_params
    from hrdf_ros.files.paths import resolve
    from hrdf_ros.files.recordings.settings import PARAMS_FILE
    from hrdf_ros.files.words import printable
    from hrdf_ros.learning.targets import learn_targets
    from hrdf_ros.settings.checked import Settings, parameters

    settings, file = recording.settings, folder / PARAMS_FILE
    try:
        with located(source.path):
            recording.require_measurements()
            truth, files = find_truth(source, recording, truth_file)
            check_output(file, *source.inputs(recording), *files)
            show_notes([f"{source.path}: {_WITHOUT_TRUTH}"] * (truth is None))
            setup = Setup(settings, load_noise(settings), recording.mountings())
            with activity("Learning") as tick:
                found = learn_targets(setup, recording.records(), truth, source.sets, tick)
    finally:
        show_notes([*settings.warnings, *recording.notes])
    values = settings.to_parameters() | found.kept
    if (noise := settings.motion.noise_file) and ":/" not in noise:
        values["motion.noise_file"] = str(resolve(noise).absolute())
    heading = f"Made by hrdf learn, from {printable(Path(source.path).name)}"
    write_params(file, Settings.from_parameters(values), heading)
    fitted, table = found.refused | found.kept, parameters(settings.sensors)
    for name, value in fitted.items():
        text = f"{name:{max(map(len, fitted))}}  {str(value).lower()} {table[name].unit}".rstrip()
        click.echo(text + " (not written, as it tracks worse)" * (name not in found.kept))
    for what, each in (("given", found.before), ("written", found.after)):
        click.echo(f"The last third, as {what}: MOTA {each.mota:.1%}, IDF1 {each.idf1:.1%}")
    click.echo(f"Wrote {file}")
