"""The arguments of the commands that read or write a recording."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hrdf_ros.cli.options import Command, FileName, PositiveNumber, table_flags
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.tables.options import TableOptions

if TYPE_CHECKING:
    from hrdf_ros.files.recordings.recording import Recording


@dataclass(frozen=True)
class Source:
    """A recording as the command line names it. Calling it opens it, for a ``with`` block."""

    path: str
    config: str | None
    overrides: tuple[str, ...]
    table_options: TableOptions
    truth_topic: str | None
    truth_table: str | None = None  # For several targets, `find_truth` reads it.

    @contextmanager
    def __call__(self) -> Iterator[Recording]:
        from hrdf_ros.files.recordings.recording import open_recording
        from hrdf_ros.files.recordings.truth_table import WithTruth, open_truth

        with open_recording(
            self.path, self.config, self.overrides, self.table_options, self.truth_topic
        ) as recording:
            if self.truth_table and not recording.settings.has_several_targets:
                yield WithTruth(recording, open_truth(self.truth_table, self.table_options))
            else:
                yield recording

    def inputs(self, recording: Recording) -> list[Path]:
        """Return the files and folders that an output must not replace."""
        from hrdf_ros.files.bags.folder import bag_files
        from hrdf_ros.files.paths import resolve
        from hrdf_ros.files.recordings.settings import find_config

        inputs = [
            *map(Path, (self.path, *self.table_options.more_files)),
            *bag_files(Path(self.path)),
        ]
        if self.truth_table:
            inputs.append(Path(self.truth_table))
        if self.config:
            inputs.append(find_config(self.config))
        if noise_file := recording.settings.motion.noise_file:
            inputs.append(resolve(noise_file))
        return inputs

    def sets(self, parameter: str) -> bool:
        """Tell whether a parameter is given with -p."""
        from hrdf_ros.files.configs.reader import parse_overrides

        return parameter in parse_overrides(self.overrides)


def recording_flags(command: Command) -> Command:
    """Add RECORDING and the flags for reading it; the command gets ``source: Source``."""

    @click.argument("recordings", metavar="RECORDING...", type=FileName(), nargs=-1, required=True)
    @click.option(
        "-c",
        "--config",
        type=FileName(),
        metavar="YAML",
        help="A params file, a folder from `hrdf learn`, or the name of a shipped file, such as "
        "auto, targets, imu_tilt, orientation, odas or apriltag.  [default: the shipped one that "
        "suits the recording]",
    )
    @click.option(
        "-p",
        "--param",
        "overrides",
        metavar="NAME:=VALUE",
        multiple=True,
        help="Change a parameter, as in -p bearing.topic:=/doa. May be repeated.",
    )
    @click.option("--truth-topic", metavar="TOPIC", help="A bag's truth.  [default: /truth]")
    @table_flags
    @functools.wraps(command)
    def gathered(**values: Any) -> Any:
        path, *more = values.pop("recordings")
        options = replace(values.pop("table_options"), more_files=tuple(more))
        source = Source(
            path, values.pop("config"), values.pop("overrides"), options, values.pop("truth_topic")
        )
        return command(source=source, **values)

    return gathered


def output_flags(required: bool) -> Any:
    """Add -o and the flags for a bag; the command gets ``destination: Destination | None``."""

    def decorate(command: Command) -> Command:
        @click.option(
            "-o",
            "--output",
            type=FileName(),
            required=required,
            metavar="OUT",
            help="NAME.csv, - for standard output, NAME.mcap, NAME.db3, or a new folder for a bag.",
        )
        @click.option(
            "--storage",
            type=click.Choice(["sqlite3", "mcap"], case_sensitive=False),
            help="The storage in a bag's folder.  [default: sqlite3]",
        )
        @click.option("--compress", is_flag=True, help="Compress a bag with zstd.")
        @click.option(
            "--split", type=PositiveNumber(), metavar="SECONDS", help="Split a bag by duration."
        )
        @functools.wraps(command)
        def gathered(output: str | None, **values: Any) -> Any:
            form = [values.pop(name) for name in ("storage", "compress", "split")]
            if output is None and any(form):
                raise click.UsageError("--storage, --compress and --split need -o.")
            destination = None if output is None else Destination.choose(output, *form)
            return command(destination=destination, **values)

        return gathered

    return decorate
