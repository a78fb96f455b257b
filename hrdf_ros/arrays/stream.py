"""`Tracker`: the tracker, one stamped measurement at a time."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import ArrayLike

from hrdf_ros.arrays import feed, targets
from hrdf_ros.arrays.inputs import read_rows, usual_stamp
from hrdf_ros.arrays.results import TimedEstimate
from hrdf_ros.errors import InputError
from hrdf_ros.evaluation import report
from hrdf_ros.evaluation.replay import Setup
from hrdf_ros.filtering.density import Density
from hrdf_ros.settings.checked import parameters as parameter_table
from hrdf_ros.settings.summary import defaults_taken

if TYPE_CHECKING:
    from hrdf_ros.sensors.measurement import Measurement
    from hrdf_ros.targets.tracker import TargetTracker
    from hrdf_ros.tracking import tracker as tracking
    from hrdf_ros.tracking.counters import SensorCounts
    from hrdf_ros.tracking.estimates import StampedEstimate

_MOST = "targets.max_tracks"


class Tracker:
    """Tracks a direction or an orientation as the measurements come, as the node does.

    ::

        tracker = Tracker()
        estimate = tracker.update(0.05, azimuth=0.3, elevation=0.1)
        estimate.point, estimate.radius

    A measurement that cannot be used is counted, and the first of each kind is warned of. A call
    that raises an `InputError` changes nothing. A tracker can be pickled or copied, and each copy
    goes on by itself to the same results.

    Args:
        config: A params file, or the name of a shipped one. Without it, the shipped one that
            suits the first update.
        parameters: Changes to it, such as ``{"bearing.degrees": True}``.

    Attributes:
        estimate: The newest estimate; None until there is one.
        new_estimates: All that the last call gave: none for a measurement that is dropped or held,
            and several after held ones or under `output.rate`.
        tracks: With several targets, those that are probably there as of the newest scan. Each is
            an estimate with `id`, `existence`, `age`, `time_since_seen`, `label` and `category`.
        remembered: The same for the others, under `targets.give_remembered`.
    """

    def __init__(
        self, config: feed.Config | None = None, parameters: Mapping[str, Any] | None = None
    ) -> None:
        self.estimate: TimedEstimate | None = None
        self.new_estimates: list[TimedEstimate] = []
        self.tracks: list[targets.TimedTrack] = []
        self.remembered: list[targets.TimedTrack] = []
        self._changes = feed.read_changes(parameters)
        self._notices: dict[str, str] = {}
        self._rows = 0
        self._core: tracking.Tracker | None = None
        self._several: TargetTracker | None = None  # the same, if it has several targets
        if config is not None:
            self._start(feed.configured(config, self._changes))
        most = self._core.settings.targets.max_tracks if self._core else self._changes.get(_MOST, 1)
        self._has_several_targets = parameter_table(())[_MOST].coerce(_MOST, most) > 1

    def __copy__(self) -> Tracker:
        return copy.deepcopy(self)  # A copy that shared the filter would move with the original.

    def update(
        self,
        t: Any,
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
    ) -> TimedEstimate | None:
        """Take in one row of `track`'s arguments, or several, and return `estimate`.

        With several targets, or with scores or ids, one time may go with all of a scan's rows.
        """
        inputs: Any = azimuth, elevation, vectors, quaternions, gyro, acceleration, field, values
        core, details = self._core, (score, id, category)
        is_scan = self._has_several_targets or not (score is id is category is None)
        if is_scan:
            t, inputs = targets.as_rows(t, inputs)
        elif core and sensor is None and (row := feed.usual_row(core.settings, t, inputs)):
            self._rows += 1
            return self._give(core, [each for given in row for each in core.process(given)])
        rows = read_rows(t, inputs, sensor)
        setup = Setup(core.settings) if core else feed.suited(rows, self._changes)
        measurements: Iterable[Measurement]
        if is_scan:
            measurements = targets.scans(setup.settings, rows, details, self._rows)
        else:
            measurements = feed.measurements(setup.settings, rows, self._rows)
        core = core or self._start(setup)
        self._rows += len(rows.stamps)
        return self._give(core, (each for given in measurements for each in core.process(given)))

    def predict(self, t: Any) -> TimedEstimate:
        """Return the estimate for the time `t`, without changing the tracker.

        The time may lie up to `time.max_gap` after the newest measurement, and up to
        `time.max_lag` before it. Otherwise, or while there is no estimate, an `InputError` says so.
        """
        stamp = usual_stamp(t)
        if stamp is None:
            raise InputError(f"{t!r} is not one finite time", place="t")
        if self._core is None:
            raise InputError("there is no estimate at that time yet")
        return TimedEstimate.of(self._core.predict(stamp))

    def flush(self) -> TimedEstimate | None:
        """At the end, decide on measurements that are held after a jump in time."""
        return self._give(self._core, self._core.flush()) if self._core else None

    def reset(self) -> None:
        """Forget the state, and keep the settings and the counts."""
        if self._core:
            self._core.reset()
            self.tracks, self.remembered = [], []
            self._give(self._core, ())

    @property
    def followed(self) -> int | None:
        """With several targets, the id of the track that `estimate` keeps to."""
        return self._several.followed if self._several else None

    @property
    def density(self) -> Density | None:
        """The posterior behind `estimate`, with `pdf`, `log_pdf`, `sample` and `modes`."""
        newest = self._core.estimate if self._core and self.estimate else None
        return newest.belief.density if newest else None

    @property
    def health(self) -> str:
        """That of the node's diagnostics, such as "waiting", "tracking" or "lost"."""
        return self._core.health if self._core else "waiting"

    @property
    def counts(self) -> dict[str, SensorCounts]:
        """What became of each sensor's measurements."""
        return self._core.counts if self._core else {}

    @property
    def resets(self) -> dict[str, int]:
        """How often the track started again, by cause."""
        return self._core.resets if self._core else {}

    @property
    def notes(self) -> list[str]:
        """The warnings so far with their counts, after any default levels that were taken."""
        if not (core := self._core):
            return []
        taken = defaults_taken(core.settings)
        return [*taken, *core.settings.warnings, *report.notes(core, self._notices)]

    @property
    def found(self) -> list[str]:
        """What has been found of the motion and the noise, in words."""
        return list(report.findings(self._core)) if self._core else []

    def _start(self, setup: Setup) -> tracking.Tracker:
        self._core = setup.tracker()
        if setup.settings.has_several_targets:
            self._several = cast("TargetTracker", self._core)
        for text in setup.settings.warnings:
            warnings.warn(text, stacklevel=3)
        return self._core

    def _give(
        self, core: tracking.Tracker, estimates: Iterable[StampedEstimate]
    ) -> TimedEstimate | None:
        self.new_estimates = list(map(TimedEstimate.of, estimates))
        if self.new_estimates:
            self.estimate = self.new_estimates[-1]
        elif core.estimate is None:
            self.estimate = None
        if self._several and (found := self._several.take_tracks()):
            self.tracks = list(map(targets.timed, found[-1].tracks))
            self.remembered = list(map(targets.timed, found[-1].remembered))
            self.estimate = core.estimate and self.estimate
        for key, text in core.take_notices():
            if key not in self._notices:
                self._notices[key] = text
                warnings.warn(text, stacklevel=3)
        return self.estimate
