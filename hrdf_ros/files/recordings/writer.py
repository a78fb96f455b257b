"""Write a recording or a run of the tracker, as a table or as a bag, in constant memory."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.evaluation.records import Point, Record
from hrdf_ros.evaluation.replay import Item
from hrdf_ros.evaluation.run_table import COORDINATES, RunTable
from hrdf_ros.files.atomic import atomic_file
from hrdf_ros.files.destination import Destination
from hrdf_ros.files.tables.numerals import lines
from hrdf_ros.files.tables.stamps import Stamps
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.geometry import to_angles

if TYPE_CHECKING:
    from hrdf_ros.evaluation.targets.crowd import Scene

Rows = Iterator[tuple[int, Sequence[object]]]

_SENSOR_COLUMNS = {
    "spherical": ("azimuth", "elevation"),
    "imu": ("gx", "gy", "gz", "ax", "ay", "az"),
    "magnetic_field": ("mx", "my", "mz"),
}


def write_recording(
    destination: Destination, settings: Settings, records: Iterable[Record]
) -> None:
    """Write a simulated recording, in which each stamp has the truth and then every sensor."""
    if destination.storage != "csv":
        _bag_writer().write_messages(destination, settings, records)
        return
    measured = [name for each in settings.sensor.values() for name in _SENSOR_COLUMNS[each.type]]
    true = COORDINATES[4] if settings.dimension == 4 else _SENSOR_COLUMNS["spherical"]
    _write_rows(
        destination, [*measured, *(f"true_{name}" for name in true)], _recording_rows(records)
    )


def write_scenes(
    destination: Destination, settings: Settings, scenes: Iterable[tuple[int, Scene]]
) -> None:
    """Write a simulated crowd. A table has a row for each detection and each missed target."""
    if destination.storage == "csv":
        header = ["azimuth", "elevation", "true_id", "true_azimuth", "true_elevation"]
        _write_rows(destination, header, (row for each in scenes for row in _scene_rows(*each)))
        return
    _bag_writer().write_scene_messages(destination, settings, scenes)


def write_run(destination: Destination, settings: Settings, run: Iterable[Item]) -> None:
    """Write what `Replay.run` yields: a table of its blocks, or a bag of its echo."""
    if destination.storage != "csv":
        _bag_writer().write_messages(destination, settings, run)
        return
    blocks = (item for item in run if isinstance(item, RunTable))
    write_columns(destination, ((block.stamps, block.table()) for block in blocks))


def _bag_writer() -> Any:
    from hrdf_ros.files.recordings import bag_writer  # A table's run starts sooner without it.

    return bag_writer


def _recording_rows(records: Iterable[Record]) -> Rows:
    for stamp, group in itertools.groupby(records, attrgetter("time")):
        measured: list[object] = []
        true: Point = ()
        for _, measurement, truth in group:
            if measurement:
                measured += measurement.angles or ()
                measured += (measurement.angular_velocity or ()) + (measurement.vector or ())
            elif truth and len(true := truth.point) == 3:
                x, y, z = true
                true = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
        yield stamp, (*measured, *true)


def _scene_rows(stamp: int, scene: Scene) -> Rows:
    truths = dict(zip(scene.targets, angle_pairs(scene.targets.values()), strict=True))
    for angles, origin in zip(angle_pairs(scene.detections), scene.origins, strict=True):
        yield stamp, (*angles, *((origin, *truths.pop(origin)) if origin else ("",) * 3))
    yield from ((stamp, ("", "", name, *angles)) for name, angles in truths.items())
    if not (scene.origins or scene.targets):
        yield stamp, ("",) * 5


def angle_pairs(points: Iterable[Any]) -> list[tuple[float, float]]:
    """Return each direction's azimuth and elevation."""
    azimuths, elevations = to_angles(np.reshape(list(points), (-1, 3)))
    return list(zip(azimuths.tolist(), elevations.tolist(), strict=True))


def _write_rows(destination: Destination, header: Sequence[str], rows: Rows) -> None:
    batches = iter(lambda: list(itertools.islice(rows, 2048)), [])
    pairs = (zip(*batch, strict=True) for batch in batches)
    write_columns(
        destination,
        (
            (np.array(stamps), dict(zip(header, np.array(values, object).T, strict=True)))
            for stamps, values in pairs
        ),
    )


def write_columns(
    destination: Destination, blocks: Iterable[tuple[Stamps, Mapping[str, NDArray[Any]]]]
) -> None:
    """Write blocks of stamps and the same named columns of numbers. NaN is an empty cell."""
    separator = "\t" if destination.path.suffix.lower() == ".tsv" else ","
    with atomic_file(destination.path) as file:
        for index, (stamps, columns) in enumerate(blocks):
            if not index:
                file.write(f"{separator.join(['t', *columns])}\n".encode())
            file.write(lines(stamps, list(columns.values()), separator))
