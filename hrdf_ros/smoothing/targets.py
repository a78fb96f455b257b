"""A tracker of several targets that holds its tracks back until later scans have improved them."""

from __future__ import annotations

import bisect
import operator
from collections.abc import Callable

from hrdf_ros.errors import InputError
from hrdf_ros.filtering.noise import NoiseSet
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.checked import Settings
from hrdf_ros.smoothing.backward_pass import BackwardPass, Frame, Tracks
from hrdf_ros.targets.fusion import TargetFusion
from hrdf_ros.targets.output import TargetOutput
from hrdf_ros.targets.state import KEY, Target, Targets
from hrdf_ros.targets.tracker import TargetTracker
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.fusion import FilterState
from hrdf_ros.tracking.history import History
from hrdf_ros.tracking.models import Models
from hrdf_ros.tracking.output import OutputBuffer
from hrdf_ros.tracking.verdicts import Discard, StampedObservation, Verdict

# At this size or this number of frames, the older two thirds are smoothed and given out.
_MOST_BYTES, _MOST_FRAMES = 200_000_000, 6000
_ITEM_BYTES = 600  # of a detection, or of a target beside its belief
_MOST_UNSETTLED = 2000  # scans that wait for late ones, though the stamps stand still


class SmoothingTargetTracker(TargetTracker):
    """Gives a set of tracks for each scan or at the fixed rate, in bounded memory but late."""

    def __init__(self, settings: Settings, noise: NoiseSet | None = None) -> None:
        if settings.output.lead:
            raise InputError("output.lead: a smoother knows the future already; leave it out")
        self._unsettled: list[StampedObservation] = []
        self._window: list[Frame] = []
        self._bytes = 0
        self._given: Tracks = {}  # the latest of each target, by its identity in the filter
        super().__init__(settings, noise)

    @property
    def held(self) -> int:
        """How many scans have not been answered yet."""
        return len(self._unsettled) + len(self._window)

    def flush(self) -> list[StampedEstimate]:
        """At the end of the input, give all that is held."""
        estimates = super().flush()
        self._settle(len(self._unsettled))
        self._smooth(len(self._window))
        return estimates + self._output.take()

    def _new_output(self) -> OutputBuffer:
        shared = self._frames, self._counters, self._numbering, self._tracks
        output = _DelayedOutput(self.settings, *shared)
        output.hold = self._hold
        return output

    def _carry_out(self, verdicts: list[Verdict]) -> None:
        """Scans wait until no late one can come before them, so that each state is final."""
        waiting, max_lag = self._unsettled, round(self.settings.time.max_lag * SECOND)
        for verdict in verdicts:
            if isinstance(verdict, StampedObservation):
                if waiting and verdict.stamp < waiting[-1].stamp:
                    self.counts[self._names[verdict.order]].reordered += 1
                bisect.insort(waiting, verdict, key=operator.itemgetter(0, 1))
                horizon = waiting[-1].stamp - max_lag
                count = bisect.bisect_left(waiting, horizon, key=operator.itemgetter(0))
                self._settle(max(count, len(waiting) - _MOST_UNSETTLED))
                continue
            if not isinstance(verdict, Discard) or verdict.fused:
                self._settle(len(waiting))
            super()._carry_out([verdict])

    def _settle(self, count: int) -> None:
        observations, self._unsettled[:count] = self._unsettled[:count], []
        for stamped in observations:
            self._fuse(stamped)
            track, window = self._history.track, self._window
            if track.stamp == stamped.stamp and not (track.outcome or stamped.observation.rate):
                if not (window and window[-1].stamp == track.stamp and not window[-1].stamped):
                    self._hold(track, False)
                window[-1] = window[-1]._replace(stamped=stamped)
                self._bytes += _ITEM_BYTES * len(stamped.observation.scan or ())

    def _hold(self, track: FilterState, is_output: bool = True) -> None:
        if self._bytes > _MOST_BYTES or len(self._window) >= _MOST_FRAMES:
            self._smooth(len(self._window) - len(self._window) // 3)
        # Most tentative tracks are false, and the backward filter will do for the rest.
        state: Targets = track.memory[KEY]
        unknown = state.birth_prior.unknown
        targets = [t if t.is_confirmed else t._replace(belief=unknown) for t in state.targets]
        state = state._replace(targets=tuple(targets))
        self._window.append(Frame(track.stamp or 0, state, None, is_output))
        self._bytes += _size(self._window[-1])

    def _resume(self, history: History) -> None:
        self._smooth(len(self._window))
        self._given = {}
        super()._resume(history)

    def _smooth(self, count: int) -> None:
        """Give out so many of the frames."""
        if not count:
            return
        # In hindsight, a silence is known to be a pause or an end.
        settings, window = self.settings.changed({"targets.pause_probability": 0.0}), self._window
        sensors = [sensor for _, sensor in self._sensors.values()]
        models = Models(settings, self._motion.backwards() or self._motion, sensors)
        fusion = TargetFusion(settings, models)
        found = BackwardPass(fusion).run(window)
        for frame, tracks in zip(window[:count], found, strict=False):
            self._give(frame, tracks, fusion)
        del window[:count]
        self._bytes = sum(map(_size, window))

    def _give(self, frame: Frame, tracks: Tracks, fusion: TargetFusion) -> None:
        """A target's age and its time since it was seen count from its detections in hindsight."""
        stamp, memory = frame.stamp, self.settings.targets.memory * SECOND
        given = {  # One pass may begin a track earlier than the next, and it keeps its id.
            name: old._replace(active=0.0, measured=None)
            for name, old in self._given.items()
            if name not in tracks and stamp - old.seen < memory
        }
        for name, target in sorted(tracks.items()):
            if old := self._given.get(name):
                seen = stamp if target.measured else old.seen
                label = target.label or old.label
                given[name] = target._replace(identity=old.identity, seen=seen, label=label)
            elif target.is_shown:
                given[name] = target._replace(identity=(stamp, *name), seen=stamp)
        self._given = given
        if frame.is_output:
            targets = [
                each._replace(in_view=1.0 if each.measured else fusion.visible(each, frame.state))
                for each in given.values()
            ]
            state = frame.state._replace(targets=tuple(targets), dormant=())
            self._output.send(stamp, state, fusion)


class _DelayedOutput(TargetOutput):
    """Hands the states that are due to the smoother, which sends them later."""

    hold: Callable[[FilterState], None]

    def _pass_on(self, track: FilterState, fusion: TargetFusion) -> None:
        self.hold(track)


def _size(frame: Frame) -> int:
    targets: tuple[Target, ...] = frame.state.targets
    detections = frame.stamped.observation.scan or () if frame.stamped else ()
    beliefs = sum(len(each.belief.data) for each in targets if each.is_confirmed)
    return beliefs + _ITEM_BYTES * (len(targets) + len(detections))
