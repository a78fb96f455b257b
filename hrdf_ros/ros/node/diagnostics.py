"""The reports on ``/diagnostics``, and the warnings about input that does not come."""

from __future__ import annotations

import math
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from hrdf_ros.evaluation.report import motion_level
from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.node.mixture_services import MixtureServices
from hrdf_ros.ros.node.pipeline import Pipeline
from hrdf_ros.ros.node.qos import QosOverrides
from hrdf_ros.ros.session import full_name
from hrdf_ros.targets.tracker import TargetTracker

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_HEALTH = {
    "waiting": (WARN, "waiting for the first measurement"),
    "tracking": (OK, "tracking"),
    "ambiguous": (WARN, "ambiguous: the posterior has several modes"),
    "inconsistent": (WARN, "inconsistent: the model does not fit, and the radius is widened"),
    "lost": (ERROR, "lost: the measurements are far from where the filter expects them"),
}
_CLOCK_PATIENCE = _GRAPH_PATIENCE = 2.0  # seconds
_NO_CLOCK = "use_sim_time is set, but nothing publishes /clock; time is taken from the stamps"


class Diagnostics:
    """One status for the filter and one for each sensor. Rates and times cover one period."""

    def __init__(
        self, node: Node, log: Log, qos: QosOverrides, pipeline: Pipeline, services: MixtureServices
    ) -> None:
        self._node, self._log, self._pipeline, self._services = node, log, pipeline, services
        self._publisher = node.create_publisher(
            DiagnosticArray, "/diagnostics", qos.profile("/diagnostics", "publisher", 10)
        )
        self._name = full_name(node)
        self._started = self._last_report = time.monotonic()
        self._totals: dict[Any, float] = {}
        self._complaints: dict[str, str] = {}

    def report(self) -> None:
        """Log what is newly wrong, and publish the statuses if anyone listens."""
        now, active = time.monotonic(), self._pipeline.is_open
        period, self._last_report = now - self._last_report, now
        statuses = {"filter": self._filter(now, active)}
        for name in self._pipeline.subscription if active else ():
            statuses[f"sensor {name}"] = self._sensor(name, now, period)
        if not self._publisher.get_subscription_count():
            return
        report = DiagnosticArray()
        report.header.stamp = self._node.get_clock().now().to_msg()
        report.status = [
            DiagnosticStatus(
                level=level,
                name=f"{self._name.lstrip('/')}: {part}",
                message=text,
                hardware_id=self._name,
                values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
            )
            for part, (level, text, values) in statuses.items()
        ]
        self._publisher.publish(report)

    def _filter(self, now: float, active: bool) -> tuple[bytes, str, dict[str, Any]]:
        pipeline, tracker = self._pipeline, self._pipeline.tracker
        steps = self._growth("steps", pipeline.steps)
        seconds = self._growth("seconds", pipeline.step_seconds)
        longest, pipeline.longest_step = pipeline.longest_step, 0.0
        values = {
            "health": tracker.health,
            "estimates": pipeline.outputs.published,
            "step_time_mean_ms": 1e3 * seconds / max(steps, 1),
            "step_time_max_ms": 1e3 * longest,
            "resets": sum(tracker.resets.values()),
            **{f"resets.{cause}": count for cause, count in sorted(tracker.resets.items())},
            "requests.queued": self._services.queued,
            "requests.answered": self._services.answered,
            "requests.refused": self._services.refused,
        }
        if (estimate := tracker.estimate) is not None:
            values.update(radius_deg=math.degrees(estimate.radius), modes=estimate.modes)
        if motion := tracker.found_motion:
            values["found.motion"] = motion.kind
            values["found.motion_level"] = motion_level(motion)
            values["found.motion_probability"] = motion.probability
        level, text = _HEALTH[tracker.health] if active else (OK, "not active")
        if isinstance(tracker, TargetTracker):
            values.update(
                tracker.census, followed=-1 if tracker.followed is None else tracker.followed
            )
            if active and tracker.health == "waiting" and tracker.has_scanned:
                level, text = OK, "no target"
        if self._node.get_clock().now().nanoseconds == 0 and now - self._started > _CLOCK_PATIENCE:
            self._complain("/clock", _NO_CLOCK)
            level, text = max(level, WARN), f"{text}; {_NO_CLOCK}"
        if active and estimate is not None and all(map(self._is_silent, pipeline.subscription)):
            silence = now - max(each.last_heard for each in pipeline.subscription.values())
            level, text = max(level, WARN), f"no measurement for {silence:.0f} s"
        return level, text, values

    def _sensor(self, name: str, now: float, period: float) -> tuple[bytes, str, dict[str, Any]]:
        subscription, tracker = self._pipeline.subscription[name], self._pipeline.tracker
        counts = tracker.counts[name]
        values = {
            "topic": subscription.topic,
            "type": subscription.message_type,
            "rate_hz": self._growth((name, "received"), subscription.received) / period,
            "silence_s": now - subscription.last_heard,
            "received": subscription.received,
            "waiting": len(subscription.waiting),
            "fused": counts.fused,
            "reordered": counts.reordered,
            "unstamped": counts.unstamped,
            "surprising": counts.surprising,
            "inconsistent": counts.inconsistent,
            "lost": subscription.lost,
            "lost_is_counted": subscription.gaps.counts,
            "dropped": sum(counts.dropped.values()),
            **{f"dropped.{reason}": count for reason, count in sorted(counts.dropped.items())},
        }
        if name == tracker.settings.gyro_sensor and tracker.gyro_bias is not None:
            values["gyro_bias"] = f"[{', '.join(f'{rate:.6f}' for rate in tracker.gyro_bias)}]"
        if isinstance(tracker, TargetTracker):
            found = tracker.detection_rates(name)
            values["trimmed"] = counts.trimmed
            values["detection_probability"] = found.detection_probability
            values["false_detections"] = found.false_detections
        if noise := tracker.found_noise(name):
            values["found.stddev_deg"] = math.degrees(noise.stddev)
            values["found.outlier_probability"] = noise.outlier_probability
        losses = {
            reason: self._growth((name, reason), count)
            for reason, count in (*counts.dropped.items(), ("lost", subscription.lost))
        }
        if losses["lost"] > 0:
            text = f"{name}: DDS lost {losses['lost']} messages on {subscription.topic}"
            self._log.warning(text, key=(name, "lost"))
        if self._is_silent(name):
            cause = subscription.problem or "its publisher sends nothing, or the link to it is down"
            self._complain(name, f"{name}: nothing arrives on {subscription.topic}: {cause}")
            return WARN, f"silent for {now - subscription.last_heard:.0f} s: {cause}", values
        if self._complaints.pop(name, None):
            self._log.info(f"{name}: messages arrive on {subscription.topic}", key=(name, "heard"))
        if (fault := tracker.fault) and fault.sensor == name:
            values["misfit"] = fault.cause
            return WARN, fault.text, values
        recent = ", ".join(f"{count} {reason}" for reason, count in losses.items() if count > 0)
        if recent:
            return WARN, f"dropped {recent}", values
        return OK, "receiving" if subscription.received else "waiting for the first message", values

    def _is_silent(self, name: str) -> bool:
        subscription = self._pipeline.subscription[name]
        # Where silence is normal, only one with a cause in the graph counts.
        normal = _GRAPH_PATIENCE if subscription.problem else math.inf
        timeout = self._pipeline.tracker.settings.sensor[name].timeout or normal
        return time.monotonic() - subscription.last_heard > timeout

    def _complain(self, subject: str, text: str) -> None:
        """Log a lasting problem once."""
        if self._complaints.get(subject) != text:
            self._complaints[subject] = text
            self._log.warning(text, key=text)

    def _growth(self, key: Any, total: float) -> float:
        """Return how much a total has grown since the last report."""
        before, self._totals[key] = self._totals.get(key, 0), total
        return total - before


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
