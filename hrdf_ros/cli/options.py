"""What the commands share: the table flags, notes and progress bars."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from hrdf_ros.files.tables.options import NANOSECONDS, TableOptions
from hrdf_ros.files.words import printable

Command = Callable[..., Any]


class PositiveNumber(click.ParamType):
    """A finite number above zero. ``click.FloatRange`` lets ``nan`` and ``inf`` through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = click.FLOAT.convert(value, param, ctx)
        if not 0.0 < number < math.inf:
            self.fail(f"{value} is not a positive number.", param, ctx)
        return number


class FileName(click.ParamType):
    """A path. An empty one, as from an unset shell variable, would mean the working folder."""

    name = "path"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not value.strip():
            self.fail("the name is empty.", param, ctx)
        return value


_VALUE_FLAGS = (
    click.option(
        "--columns",
        metavar="[ROLE=]NAME,...",
        multiple=True,
        help="The table's columns to read, by name or by number from 1: 'dir_dec,dir_inc', or "
        "with their roles: 't=1,azimuth=Pan,elevation=Tilt'.",
    ),
    click.option(
        "--where",
        metavar="COLUMN=VALUE",
        multiple=True,
        help="Read only the table's rows that have this value. May be repeated.",
    ),
    click.option("--degrees", is_flag=True, help="The table's angles are in degrees."),
    click.option("--radians", is_flag=True, help="The table's angles are in radians."),
    click.option(
        "--quaternion-order",
        type=click.Choice(["xyzw", "wxyz"], case_sensitive=False),
        help="The order of quaternion columns that are not named x, y, z and w.",
    ),
)
_TIME_FLAGS = (
    click.option(
        "--time-unit",
        type=click.Choice(list(NANOSECONDS), case_sensitive=False),
        help="The unit of the table's time column.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy"], case_sensitive=False),
        help="Whether the day or the month comes first in a date such as 3/4/2024.",
    ),
    click.option(
        "--time-zone",
        metavar="ZONE",
        help="The zone of the table's dates, such as Europe/Berlin or UTC+2.  [default: UTC]",
    ),
    click.option(
        "--sample-rate",
        type=PositiveNumber(),
        metavar="HZ",
        help="Rows a second, for a table without a time column.",
    ),
)


def table_flags(command: Command) -> Command:
    """Add the flags for reading a recording; the command gets ``table_options: TableOptions``."""
    return _with_flags(command, _VALUE_FLAGS + _TIME_FLAGS)


def sample_flags(command: Command) -> Command:
    """Add the flags for reading a table whose time does not matter."""
    return _with_flags(command, _VALUE_FLAGS)


def _with_flags(command: Command, flags: tuple[Callable[[Command], Command], ...]) -> Command:
    @functools.wraps(command)
    def gathered(*arguments: Any, **values: Any) -> Any:
        degrees, radians = values.pop("degrees"), values.pop("radians")
        if degrees and radians:
            raise click.UsageError("Give --degrees or --radians, not both.")
        where = values.pop("where")
        if not all("=" in entry for entry in where):
            raise click.UsageError("--where takes COLUMN=VALUE.")
        entries = ",".join(values.pop("columns")).split(",")
        options = TableOptions(
            columns=tuple(entry.strip() for entry in entries if entry.strip()),
            angle_unit="deg" if degrees else "rad" if radians else None,
            quaternion_order=values.pop("quaternion_order"),
            time_unit=values.pop("time_unit", None),
            rate=values.pop("sample_rate", None),
            date_order=values.pop("date_order", None),
            time_zone=values.pop("time_zone", None),
            where=where,
        )
        return command(*arguments, table_options=options, **values)

    decorated: Command = gathered
    for flag in reversed(flags):
        decorated = flag(decorated)
    return decorated


def show_notes(notes: Iterable[str]) -> None:
    """Say on standard error what was assumed or skipped."""
    for note in notes:
        click.echo(f"Note: {printable(note)}", err=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, from 0 to 1. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1000, desc=label, bar_format=layout, leave=False, miniters=0) as bar:

        def show(share: float) -> None:
            bar.update(round(1000 * min(share, 1.0)) - bar.n)

        yield show


@contextmanager
def activity(label: str) -> Iterator[Callable[[], object]]:
    """Yield a function that shows the time spent on work of unknown length."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, bar_format="{desc} {elapsed}", leave=False, miniters=0) as bar:
        yield bar.update
