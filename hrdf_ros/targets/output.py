"""Turn sets of targets into tracks with ids, and into the estimate of the one that is followed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from hrdf_ros.filtering.state import Transition
from hrdf_ros.monitoring.widening import widened
from hrdf_ros.sensors.frames import Frames
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.settings.checked import Settings
from hrdf_ros.sphere.tuples import conjugate, rotate
from hrdf_ros.targets import life
from hrdf_ros.targets.estimates import StampedTracks, TrackEstimate
from hrdf_ros.targets.fusion import TargetFusion
from hrdf_ros.targets.numbering import Numbering
from hrdf_ros.targets.state import KEY, SHOWN, Target, Targets
from hrdf_ros.tracking.counters import Counters
from hrdf_ros.tracking.estimates import StampedEstimate
from hrdf_ros.tracking.fusion import FilterState, Fusion
from hrdf_ros.tracking.output import OutputBuffer

_SHORT_ABSENCE = 3 * SECOND  # for which the estimate waits for its track before it takes another


class TargetOutput(OutputBuffer):
    """Decides which targets are given out, and which one the single estimate follows.

    Args:
        numbering: The ids. Their count outlives a reset.
        tracks: Where the sets of tracks go.

    Attributes:
        last: The newest set of tracks.
        followed: The id of the track that the estimate follows, if there is one.
    """

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        counters: Counters,
        numbering: Numbering,
        tracks: list[StampedTracks],
    ) -> None:
        super().__init__(settings, frames, counters)
        self._numbering, self._tracks = numbering, tracks
        self.last: StampedTracks | None = None
        self.followed: int | None = None
        self._previous: int | None = None  # the last id that it followed
        self._followed_at = 0  # when that track was last detected and shown

    def answer(
        self, track: FilterState, before: int | None, log_evidence: float | None, fusion: Fusion
    ) -> None:
        """Follow a scan. A gyro has no evidence, and gives tracks only at a fixed rate."""
        if self.period or log_evidence is not None:
            super().answer(track, before, log_evidence, fusion)

    def send(self, stamp: int, state: Targets, fusion: TargetFusion) -> None:
        """Give out the tracks of a state, and the estimate of the followed one."""
        shown = self._shown(stamp, state, fusion)
        self._numbering.name(shown, state, self.last, stamp - self._max_lag)
        self.last = found = self.tracks(stamp, state, fusion, shown)
        self._tracks.append(found)
        self._choose(found, shown, fusion.settings.follow)
        self.newest = self.followed_estimate(found, state, fusion)
        if self.newest:
            self._waiting.append(self.newest)

    def tracks(
        self, stamp: int, state: Targets, fusion: TargetFusion, shown: list[Target] | None = None
    ) -> StampedTracks:
        """Return the tracks of a state that have an id, without sending them."""
        shown = self._shown(stamp, state, fusion) if shown is None else shown
        found = StampedTracks(
            stamp, self._frames.reported, self._tracks_of(shown, stamp, state, fusion)
        )
        if not fusion.settings.give_remembered:
            return found
        given = {each.identity for each in shown}
        known = [*state.targets, *fusion.recalled(state.dormant, stamp)]
        others = [each for each in known if each.identity not in given]
        return found._replace(remembered=self._tracks_of(others, stamp, state, fusion))

    def followed_estimate(
        self, found: StampedTracks, state: Targets, fusion: TargetFusion
    ) -> StampedEstimate | None:
        """Return the followed track's estimate. That of an absent one needs it to be in view."""
        for track in found.tracks:
            if track.id == self.followed:
                return track.estimate
        if self.followed is None:
            return None
        ids, stamp = self._numbering.ids, found.stamp
        dormant = [each for each in state.dormant if ids.get(each[1].identity) == self.followed]
        for target in (*state.targets, *fusion.recalled(dormant, stamp)):
            if ids.get(target.identity) == self.followed and fusion.in_view(target, state) > SHOWN:
                return next(
                    (t.estimate for t in self._tracks_of([target], stamp, state, fusion)), None
                )
        return None

    def _has_output(self, track: FilterState) -> bool:
        return track.stamp is not None

    def _give(
        self, track: FilterState, stamp: int, log_evidence: float | None, fusion: Fusion
    ) -> None:
        stamp += self._lead
        if stamp != track.memory[KEY].stamp:
            track = fusion.predict(track, stamp)
        self._pass_on(track, cast("TargetFusion", fusion))

    def _pass_on(self, track: FilterState, fusion: TargetFusion) -> None:
        self.send(track.stamp or 0, track.memory[KEY], fusion)

    def _shown(self, stamp: int, state: Targets, fusion: TargetFusion) -> list[Target]:
        """Where most silences are pauses, a silent target is probably still there."""
        settings = fusion.settings
        if settings.pause_probability <= SHOWN:
            return [each for each in state.targets if each.is_shown]
        known = [t for t in state.targets if t.is_confirmed] + fusion.recalled(state.dormant, stamp)
        return [
            each
            for each in known
            if life.existence(settings, each, stamp)
            * (1.0 if each.measured else fusion.visible(each, state))
            > SHOWN
        ]

    def _tracks_of(
        self, targets: Sequence[Target], stamp: int, state: Targets, fusion: TargetFusion
    ) -> tuple[TrackEstimate, ...]:
        """Return the tracks of those that have an id, in the order of their ids."""
        frame, body, ids, tracks = self._frames.reported, self._frames.body, self._numbering.ids, []
        turn = state.attitude and state.attitude.at(stamp)
        if turn and turn[3] < 0.0:
            turn = tuple([-each for each in turn])
        for target in targets:
            name, belief, active, _, seen, measured, label, category, _, _, _, _ = target
            if name not in ids or not active:  # The smoother keeps ended ones for their ids.
                continue
            if turn:
                belief = belief.step(Transition(turn=turn), 0.0)
                measured = measured and rotate(conjugate(turn), measured)
            if self.inflation:
                belief = widened(belief, self.inflation)
            estimate = StampedEstimate(
                stamp, frame, body, self._state, belief.point, not measured, belief
            )
            existence = life.existence(fusion.settings, target, stamp)
            age, unseen = (stamp - name[0]) / SECOND, (stamp - seen) / SECOND
            tracks.append(
                TrackEstimate(
                    ids[name], estimate, existence, age, unseen, label, measured, category
                )
            )
        return tuple(sorted(tracks))

    def _choose(self, found: StampedTracks, shown: list[Target], asked: int) -> None:
        """Keep to the followed track, or take the most certain one and say so."""
        stamp, old = found.stamp, self.followed if asked < 0 else asked
        own = next((each for each in found.tracks if each.id == old), None)
        if own:
            self._followed_at = stamp - round(own.time_since_seen * SECOND)
        self.followed = old
        if asked >= 0:
            if shown and not own and asked not in self._numbering.ids.values():
                text = f"targets.follow: no track has the id {asked}, so there is no estimate"
                self._counters.warn("follow.absent", text)
        elif old is None or not 0 <= stamp - self._followed_at <= _SHORT_ABSENCE:
            best = max(
                shown, key=lambda t: (t.seen, round(t.active * t.real, 2), t.hits), default=None
            )
            self.followed = best and self._numbering.ids[best.identity]
            self._followed_at = best.seen if best else stamp
            if best and self._previous not in (None, self.followed):
                text = (
                    f"the estimate changed from track {self._previous} to track {self.followed}; "
                    "targets.follow keeps it to one"
                )
                self._counters.warn("follow.changed", text)
        self._previous = self._previous if self.followed is None else self.followed
