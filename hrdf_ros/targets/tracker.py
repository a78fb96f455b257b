"""The tracker of several targets: the same timeline and history, round another step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.monitoring.faults import Fault
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.table import TimeSettings
from hrdf_ros.targets.checks import SensorCheck, is_checkable
from hrdf_ros.targets.clutter import DetectionRates
from hrdf_ros.targets.detection import MOST_BIRTHS
from hrdf_ros.targets.estimates import StampedTracks
from hrdf_ros.targets.fusion import TargetFusion
from hrdf_ros.targets.numbering import Numbering
from hrdf_ros.targets.output import TargetOutput
from hrdf_ros.targets.state import KEY, Targets
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.output import OutputBuffer
from hrdf_ros.tracking.tracker import Tracker
from hrdf_ros.tracking.verdicts import StampedObservation


def make_tracker(settings: Settings, noise: NoiseSet | None = None) -> Tracker:
    """Make the kind of tracker that the settings ask for."""
    return (TargetTracker if settings.has_several_targets else Tracker)(settings, noise)


class TargetTracker(Tracker):
    """Its estimates are those of the followed track. `take_tracks` gives all of them."""

    _fusion_class = TargetFusion
    _fusion: TargetFusion
    _output: TargetOutput

    def __init__(self, settings: Settings, noise: NoiseSet | None = None) -> None:
        self._numbering = Numbering()
        self._tracks: list[StampedTracks] = []
        self._noise = noise
        self._check: SensorCheck | None = None
        super().__init__(settings, noise)

    def take_tracks(self) -> list[StampedTracks]:
        """Return the sets of tracks since the last call: one a scan, or at the fixed rate."""
        tracks = self._tracks.copy()
        self._tracks.clear()
        return tracks

    def predict_tracks(self, stamp: int) -> StampedTracks:
        """Return the tracks for a time, from the scans up to it. Nothing changes."""
        return self._output.tracks(stamp, self._predicted(stamp).memory[KEY], self._fusion)

    def predict(self, stamp: int) -> StampedEstimate:
        """Return the followed track's estimate for a time. Nothing changes."""
        state = self._predicted(stamp).memory[KEY]
        tracks = self._output.tracks(stamp, state, self._fusion)
        if not (estimate := self._output.followed_estimate(tracks, state, self._fusion)):
            raise InputError("there is no estimate at that time, as no track is followed")
        return estimate

    def flush(self) -> list[StampedEstimate]:
        """At the end of the input, decide on the scans that are still held, and on any fault."""
        estimates = super().flush()
        if self._check:
            self._check.flush()
            self._report(self._check)
        return estimates

    def reconfigure(self, settings: Settings, noise: NoiseSet | None = None) -> None:
        """Go on under settings that `Settings.keeps_track` allows."""
        self._noise = noise
        super().reconfigure(settings, noise)

    def reset(self) -> None:
        """Start as a new tracker would, but keep the counts. Ids go on counting."""
        super().reset()
        self._numbering.forget()

    def set_state(self, point: Sequence[float], stddev: float) -> None:
        """Raise an InputError, as there is no one state to set."""
        raise InputError("a state is set for a single target, but targets.max_tracks is above 1")

    @property
    def targets(self) -> Targets:
        """All that is known, the tentative and the remembered targets too."""
        state: Targets = self._history.track.memory[KEY]
        return state

    @property
    def census(self) -> dict[str, int]:
        """How many tracks are given out, how many only remembered, and how many tentative."""
        targets = [*self.targets.targets, *(each for _, each in self.targets.dormant)]
        sure = sum(each.is_confirmed for each in targets)
        shown = min(len(self._output.last.tracks), sure) if self._output.last else 0
        return {"tracks": shown, "remembered": sure - shown, "tentative": len(targets) - sure}

    @property
    def fault(self) -> Fault | None:
        """Why the detections do not fit the model or each other, while they do not."""
        return self._check.fault if self._check else None

    @property
    def followed(self) -> int | None:
        """The id of the track that the estimates are of, if there is one."""
        return self._output.followed

    @property
    def held(self) -> int:
        """How many scans wait to be answered, as they do in a smoother."""
        return 0

    @property
    def has_scanned(self) -> bool:
        """Whether a scan has come since the last start."""
        return self._history.track.stamp is not None

    @property
    def turnover(self) -> tuple[float, float]:
        """The `targets.birth_rate` and `targets.active_time` in force, as stated or as found."""
        return self._fusion.birth_rate(self.targets), 1.0 / self._fusion.ending_rate(self.targets)

    def detection_rates(self, sensor: str) -> DetectionRates:
        """Return how a sensor detects; under `targets.adapt`, as far as that has been found."""
        return self.targets.sensors[self.order(sensor)].rates

    def least_real_score(self, sensor: str) -> float | None:
        """Return the score below which a sensor's detections have been found false, if any."""
        return self.targets.sensors[self.order(sensor)].scores.threshold

    def _restart_monitor(self) -> None:
        self._output.inflation = self._check = None
        if is_checkable(self.settings):
            self._check = SensorCheck(self.settings, self._noise)
            for name, mounting in self._mountings.items():
                self._check.set_mounting(name, mounting)

    def _report(self, check: SensorCheck) -> None:
        self._output.inflation = check.inflation
        for key, text in check.take_notices():
            if ".misfit." in key:
                self._counters.warn(key, text)

    def _new_output(self) -> OutputBuffer:
        return TargetOutput(
            self.settings, self._frames, self._counters, self._numbering, self._tracks
        )

    def _time_settings(self) -> TimeSettings:
        """A sensor may send nothing while all targets are silent, and they must outlast that."""
        time = self.settings.time
        return replace(time, max_gap=max(time.max_gap, self.settings.targets.memory))

    def _restart(self, cause: str, seconds: float, outlived: int) -> None:
        super()._restart(cause, seconds, outlived)
        if cause != "gap":
            self._numbering.forget()

    def _fuse(self, stamped: StampedObservation) -> None:
        before = self.targets.trimmed
        super()._fuse(stamped)
        name, track = self._names[stamped.order], self._history.track
        if self._check and track.stamp == stamped.stamp and not track.outcome.startswith("error"):
            self._check.see(stamped, self.targets)
            self._report(self._check)
            self.counts[name].inconsistent += bool(self.fault and self.fault.sensor == name)
        if self.targets.trimmed > before:
            limits = self.settings.targets
            self.counts[name].trimmed += 1
            self._counters.warn(
                f"{name}.trimmed",
                f"{name}: a scan kept only its best, as it went past targets.max_detections "
                f"({limits.max_detections}), targets.max_tracks ({limits.max_tracks}) or "
                f"{MOST_BIRTHS} new tracks",
            )
