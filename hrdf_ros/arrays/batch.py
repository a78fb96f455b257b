"""`track`: the tracker over whole arrays."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hrdf_ros.arrays import feed, targets
from hrdf_ros.arrays.inputs import Rows, read_rows
from hrdf_ros.arrays.results import Run
from hrdf_ros.errors import InputError
from hrdf_ros.evaluation import report
from hrdf_ros.evaluation.records import Record, Records
from hrdf_ros.evaluation.replay import Replay, Setup, few_collections
from hrdf_ros.files.tables.stamps import NO_STAMP
from hrdf_ros.files.tables.values import mostly_wild
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.summary import defaults_taken


def track(
    t: ArrayLike,
    azimuth: ArrayLike | None = None,
    elevation: ArrayLike | None = None,
    *,
    vectors: ArrayLike | None = None,
    quaternions: ArrayLike | None = None,
    gyro: ArrayLike | None = None,
    acceleration: ArrayLike | None = None,
    field: ArrayLike | None = None,
    values: ArrayLike | None = None,
    sensor: ArrayLike | None = None,
    score: ArrayLike | None = None,
    id: ArrayLike | None = None,
    category: ArrayLike | None = None,
    config: feed.Config | None = None,
    parameters: Mapping[str, Any] | None = None,
    smooth: bool = False,
) -> Run:
    """Track a direction or an orientation, with the estimates of the node and ``hrdf filter``.

    ::

        run = track(t, azimuth=azimuth, elevation=elevation)
        run.t, run.points, run.radius

    Rows are taken in the order given. One that is NaN, masked or too late is counted, warned of
    and gives no estimate, so take the times from ``run.t``.

    Args:
        t: Seconds, or ``datetime64`` or ``timedelta64`` values.
        azimuth, elevation: Radians, counter-clockwise from x and up from the xy plane.
        vectors: (count, 3) directions or points, of any length.
        quaternions: (count, 4) orientations, as x, y, z, w.
        gyro, acceleration, field: (count, 3) in rad/s, in m/s^2, and in any unit.
        values: One number or a row of them for each time, for a sensor of type ``cone`` or
            ``spectrum``, or a plug-in. Without ``sensor``, several such sensors share the columns.
        sensor: The name of each row's sensor, where several read the same kind of values.
        score, id, category: Each detection's strength, the detector's own id for it, and its class.
            With these, or with ``config="targets"``, rows of equal time are one scan.
        config: A params file, or the name of a shipped one. Without it, the shipped one that suits.
        parameters: Changes to it, such as ``{"bearing.degrees": True}``.
        smooth: Whether later measurements improve each estimate too.
    """
    given = azimuth, elevation, vectors, quaternions, gyro, acceleration, field, values
    rows, changes = read_rows(t, given, sensor), feed.read_changes(parameters)
    setup = feed.suited(rows, changes) if config is None else feed.configured(config, changes)
    setup = replace(setup, smooth=bool(smooth))
    is_several, details = setup.settings.has_several_targets, (score, id, category)
    records: Iterable[Record | Records]
    if has_scans := is_several or any(each is not None for each in details):
        records = (Record(0, each) for each in targets.scans(setup.settings, rows, details))
    else:
        records = [Records.measured(feed.measurements(setup.settings, rows))]
    notes = [*setup.settings.warnings, *_doubts(setup.settings, rows, has_scans)]
    replay = _several(setup) if is_several else Replay(setup, has_truth=False)
    if isinstance(records, list):
        present = set(records[0].measurements.fields)
        replay.tracker.do_without(frozenset(setup.settings.sensors) - present)
    with few_collections():
        blocks = list(replay.blocks(records))
    tracker = replay.tracker
    notes += _check_ranges(replay, rows)
    if not replay.answers:
        raise InputError(f"there is no estimate: {report.why_none(tracker, replay.notices)}")
    notes += replay.notes()
    notes += [
        f"{n}: no values are given for it" for n, c in tracker.counts.items() if not c.received
    ]
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return (targets.TrackRun if is_several else Run)(
        **vars(blocks[0].joined(blocks)),
        counts=tracker.counts,
        resets=tracker.resets,
        notes=[*defaults_taken(setup.settings), *notes],
        found=list(report.findings(tracker)),
    )


def _several(setup: Setup) -> Replay:
    from hrdf_ros.evaluation.targets.replay import TargetReplay  # A single target needs none of it.

    return TargetReplay(setup, None)


def _doubts(settings: Settings, rows: Rows, has_scans: bool) -> Iterator[str]:
    """Yield warnings on what only the whole of the arrays can show."""
    gyro, acceleration = map(rows.columns.get, ("angular_velocity", "acceleration"))
    if settings.gyro_sensor and gyro is None:
        raise InputError("gyro: is needed, as motion.model is gyro")
    if gyro is not None and not settings.gyro_sensor:
        yield f"gyro: is not used, as motion.model is {settings.motion.model}"
    elif gyro is not None and acceleration is not None:
        count = np.count_nonzero(np.isnan(acceleration[:, 0]) & ~np.isnan(gyro[:, 0]))
        if count:
            yield f"acceleration: is missing in {count:,} of {len(gyro):,} rows, which have a gyro"
    sizes = () if acceleration is None else np.abs(acceleration).max(axis=1)
    if np.isfinite(sizes).any() and 0.5 < np.nanmedian(sizes) < 1.5:
        yield "acceleration: is read as m/s², though it is near 1; if it is in g, scale it"
    steps = np.diff(rows.stamps[rows.stamps != NO_STAMP])
    if np.count_nonzero(steps < 0) > 1 and not (steps > 0).any():
        raise InputError("t: runs backwards; sort the rows with the oldest first")
    is_single = rows.sensors is None and not has_scans
    if is_single and len(steps) > 1 and np.mean(steps == 0) > 0.5:
        yield (
            "t: most rows repeat the time of the row before, so no time passes; is it rounded? "
            "If they are the detections of a scan, pass score= or config='targets'"
        )


def _check_ranges(replay: Replay, rows: Rows) -> list[str]:
    """Refuse degrees that are read as radians, as the few small ones would pass and be wrong."""
    hints = []
    for name, counts in replay.tracker.counts.items():
        wild = counts.dropped.get("out_of_range", 0)
        if wild > 1 and "angles" in rows.columns:
            hints = ["azimuth: if it counts on past a turn, wrap it, as by azimuth % (2 * np.pi)"]
        if mostly_wild(wild, wild + counts.fused):
            cause = report.drop_note(replay.tracker, replay.notices, name, "out_of_range")
            raise InputError("; ".join([cause, *hints]))
    return hints
