"""One way to stream measurements and truth, from a table or from a bag."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.records import Point, Record, Records
from hrdf_ros.files.bags.folder import is_bag
from hrdf_ros.files.configs.reader import load_config, parse_overrides
from hrdf_ros.files.recordings.settings import Content, find_config, reads_values, suited_settings
from hrdf_ros.files.recordings.table import TableRecording, table_content
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Progress
from hrdf_ros.settings.checked import Settings


class Recording(Protocol):
    """A source of records, for the sensors of some settings."""

    settings: Settings
    sensors: list[str]  # those that it has measurements for
    has_truth: bool

    @property
    def notes(self) -> list[str]:
        """Return what was assumed or skipped so far, for the user."""

    def records(self, progress: Progress | None = None) -> Iterator[Record]:
        """Yield the records from the start, in the order of recording and in constant memory."""

    def blocks(self, progress: Progress | None = None) -> Iterator[Record | Records]:
        """Yield the same, in blocks of columns as far as the source has them."""

    def mountings(self) -> dict[str, Point]:
        """Return the rotation of each sensor with `mounting_from_tf`, or raise an InputError."""

    def require_measurements(self) -> None:
        """Raise an InputError that says what the recording has, if no sensor is in it."""


@contextmanager
def open_recording(
    path: str | Path,
    config: str | Path | None = None,
    overrides: Iterable[str] = (),
    table_options: TableOptions | None = None,
    truth_topic: str | None = None,
) -> Iterator[Recording]:
    """Open a table or a bag for the sensors of a config.

    Args:
        path: The recording.
        config: A params file, or the name of a shipped one. Without it, the settings are the
            shipped ones that suit what the recording holds.
        overrides: Changes to the settings, as ``name:=value``.
        table_options: What a table does not say itself.
        truth_topic: A bag's topic with the truth, if it is not ``/truth``.
    """
    changes, options = parse_overrides(overrides), table_options or TableOptions()
    given = load_config(find_config(config), changes) if config else None
    if not is_bag(path):
        if truth_topic:
            raise InputError(
                "a table has no topics", place=path, hint="it keeps truth in true_* columns"
            )
        if not given and reads_values(changes):
            given = suited_settings(Content("spherical"), changes)
        turns = bool(changes.get("fixed_frame_id"))
        settings = given or suited_settings(table_content(path, options, turns), changes)
        yield TableRecording(path, settings, options)
        return
    from hrdf_ros.files.bags.reader import BagReader
    from hrdf_ros.files.recordings.bag import BagRecording
    from hrdf_ros.files.recordings.choice import choose_settings

    if options.more_files:
        raise InputError("a bag is read alone", place=path, hint="name the folder of a split one")
    unit = {"bearing.degrees": options.angle_unit == "deg"} if options.angle_unit else {}
    if options != TableOptions(angle_unit=None if given else options.angle_unit):
        raise _no_table(path)
    with BagReader(path) as bag:
        if given:
            yield BagRecording(bag, given, truth_topic)
            return
        settings, notes = choose_settings(bag, {**unit, **changes}, truth_topic)
        # A standard message has its units.
        if unit and not any(each.fields.azimuth for each in settings.sensor.values()):
            raise _no_table(path)
        yield BagRecording(bag, settings, truth_topic, notes)


def _no_table(path: str | Path) -> InputError:
    return InputError(
        "the table flags do not apply to a bag",
        place=path,
        hint="a sensor's parameters say its units, as in -p bearing.degrees:=true",
    )
