"""One way to stream measurements and truth, from a table or from a bag."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from hrdf_ros.errors import InputError
from hrdf_ros.evaluation.truth import Point, Record
from hrdf_ros.files.bags.reader import BagReader, is_bag
from hrdf_ros.files.configs.reader import load_config, parse_overrides
from hrdf_ros.files.recordings.bag import BagRecording, bag_content
from hrdf_ros.files.recordings.settings import find_config, suited_settings
from hrdf_ros.files.recordings.table import TableRecording, table_content
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.tables.table import Progress
from hrdf_ros.settings.checked import Settings


class Recording(Protocol):
    """A source of records, for the sensors of some settings."""

    @property
    def settings(self) -> Settings:
        """The settings that it was opened for."""

    @property
    def sensors(self) -> list[str]:
        """The sensors that it has measurements for."""

    @property
    def has_truth(self) -> bool:
        """Whether it has columns or a topic of truth."""

    @property
    def notes(self) -> list[str]:
        """What was assumed or skipped so far, for the user."""

    def records(self, progress: Progress | None = None) -> Iterator[Record]:
        """The records from the start, in the order of recording and in constant memory."""

    def mountings(self) -> dict[str, Point]:
        """The rotation of each sensor that has `mounting_from_tf`, or an InputError."""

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
            raise InputError(f"{path}: a table has no topics; it keeps truth in true_* columns")
        settings = given or suited_settings(table_content(path, options), changes)
        yield TableRecording(path, settings, options)
        return
    if options != TableOptions():
        raise InputError(
            f"{path}: the table flags do not apply to a bag; "
            "a sensor's parameters say its units, as in -p bearing.degrees:=true"
        )
    with BagReader(path) as bag:
        named = changes.get("bearing.topic") or changes.get("imu.topic")
        topic = str(named) if named else None
        settings = given or suited_settings(bag_content(bag, topic, truth_topic), changes)
        yield BagRecording(bag, settings, truth_topic)
