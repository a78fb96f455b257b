"""The managed node: its life cycle, its timers, and the services that set or read its state."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from hrdf_interfaces.msg import Estimate, TrackArray
from hrdf_interfaces.srv import Predict, SetState
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message
from std_srvs.srv import Trigger

from hrdf_ros.errors import InputError
from hrdf_ros.files.configs.reader import load_noise, load_sensor_noise
from hrdf_ros.files.messages.cdr import encode_estimate, encode_tracks
from hrdf_ros.files.messages.messages import read_stamp
from hrdf_ros.ros.node.arguments import read_flags
from hrdf_ros.ros.node.diagnostics import Diagnostics
from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.node.loop import Loop
from hrdf_ros.ros.node.mixture_services import MixtureServices
from hrdf_ros.ros.node.parameters import LiveParameters, describe_settings, idle_parameters
from hrdf_ros.ros.node.pipeline import Pipeline
from hrdf_ros.ros.node.qos import QosOverrides
from hrdf_ros.ros.node.subscription import arrival_time
from hrdf_ros.ros.session import full_name
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.parameter import Parameter as Row
from hrdf_ros.settings.summary import summary
from hrdf_ros.targets.tracker import TargetTracker

_POLL_PERIOD = 0.1  # seconds; also the longest that Ctrl-C waits
_OF_RCLPY = ("use_sim_time", "start_type_description_service")


class HrdfNode(LifecycleNode):
    """The tracker as a ROS node. It listens and publishes only while it is active.

    All settings are checked here, so a node that starts can also be configured and activated.
    """

    def __init__(self, flags: Sequence[tuple[str, str]]) -> None:
        super().__init__("hrdf", parameter_overrides=self._read_flags(flags))
        self._log = log = Log(self.get_logger())
        self._loop = Loop(self, log)
        self._backlog = False
        self._polls = 0
        given = self._given
        qos = QosOverrides(self, given.values)
        with given.blamed():
            settings = load_sensor_noise(Settings.from_parameters(given.values, strict=False))
            noise = load_noise(settings)
            self._pipeline = pipeline = Pipeline(self, log, qos, settings, noise)
            self._mixtures = MixtureServices(self, pipeline)
            self._diagnostics = Diagnostics(self, log, qos, pipeline, self._mixtures)
        LiveParameters(self, log, given, pipeline, noise, self._set_timers)
        self.create_service(Trigger, "~/reset", partial(self._answer, self._reset))
        self.create_service(SetState, "~/set_state", partial(self._answer, self._set_state))
        self.create_service(Predict, "~/predict", partial(self._answer, self._predict))
        self._set_timers(settings)

        unused = [f"{key}: matches no topic or QoS policy of this node" for key in qos.unused()]
        unused += idle_parameters(settings, ["output.imu_topic"])
        for warning in (*given.warnings, *map(given.placed, (*settings.warnings, *unused))):
            log.warning(warning)
        for line in (f"settings: {describe_settings(settings)}", *summary(settings)):
            log.info(line)
        if settings.autostart:
            self.trigger_configure()
            if self.trigger_activate() != TransitionCallbackReturn.SUCCESS:
                raise InputError("could not be activated; the log above says why")
            topics = dict.fromkeys(each.topic for each in pipeline.subscription.values())
            log.info(f"ready: listening on {', '.join(topics)}")
        else:
            log.info("ready: waiting to be configured and activated")

    def spin_once(self) -> None:
        """Wait briefly for something to do, and do it."""
        self._loop.spin_once(0.0 if self._backlog else 1.0)
        self._backlog = True  # and it stays so if the work raises
        self._loop.guard(self._work)

    def close(self) -> None:
        """Break off the services' work, and leave the ROS network."""
        self._mixtures.close()
        self.destroy_node()

    def on_activate(self, state: Any) -> Any:
        self._loop.guard(self._pipeline.open)  # rclpy would swallow an error without a word.
        is_open = self._pipeline.is_open
        return TransitionCallbackReturn.SUCCESS if is_open else TransitionCallbackReturn.ERROR

    def on_deactivate(self, state: Any) -> Any:
        self._loop.guard(self._pipeline.catch_up)
        self._pipeline.close()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        result = self.on_deactivate(state)
        self._pipeline.tracker.reset()
        return result

    on_shutdown = on_error = on_cleanup

    def _work(self) -> None:
        self._backlog = self._pipeline.work()

    def _read_flags(self, flags: Sequence[tuple[str, str]]) -> Iterator[Parameter]:
        """Read the parameters, and yield those that rclpy declares itself.

        rclpy runs through this once the node has its remapped name, which chooses the sections.
        """
        self._given = given = read_flags(flags, full_name(self))
        for name in given.values.keys() & _OF_RCLPY:
            with given.blamed():
                value = Row("bool", False, "").coerce(name, given.values[name])
            yield Parameter(name, value=value)

    def _set_timers(self, settings: Settings) -> None:
        for timer in list(self.timers):
            self.destroy_timer(timer)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # A simulated one may stand still.
        self.create_timer(_POLL_PERIOD, self._poll, clock=steady)
        self.create_timer(
            settings.output.diagnostics_period, self._diagnostics.report, clock=steady
        )
        if settings.output.rate:
            self.create_timer(1.0 / settings.output.rate, self._tick)

    def _poll(self) -> None:
        if self._pipeline.is_open:
            self._polls += 1
            self._pipeline.follow_publishers(every_topic=self._polls % 10 == 0)
            self._tick()
            if self._polls % 2 == 0:
                self._pipeline.outputs.draw()

    def _tick(self) -> None:
        # Messages that wait are not a dropout, and they may settle what the tracker holds.
        pipeline = self._pipeline
        if pipeline.is_open and not pipeline.work():
            pipeline.deliver(pipeline.tracker.tick(arrival_time(self)))

    def _answer(self, action: Callable[[Any, Any], str], request: Any, response: Any) -> Any:
        self._pipeline.catch_up()
        try:
            outcome = action(request, response)
        except InputError as error:
            return type(response)(message=str(error))
        response.success, response.message = True, outcome
        if outcome:  # The belief was replaced.
            self._pipeline.outputs.forget()
            self._log.info(outcome)
        return response

    def _reset(self, request: Any, response: Any) -> str:
        self._pipeline.tracker.reset()
        return "the filter was reset"

    def _set_state(self, request: Any, response: Any) -> str:
        self._pipeline.tracker.set_state(list(request.point), request.stddev)
        return "the state was set"

    def _predict(self, request: Any, response: Any) -> str:
        tracker, stamp = self._pipeline.tracker, read_stamp(request.stamp) or arrival_time(self)
        if isinstance(tracker, TargetTracker):
            data = encode_tracks(tracker.predict_tracks(stamp))
            response.tracks = deserialize_message(data, TrackArray).tracks
            if all(each.id != tracker.followed for each in response.tracks):
                return ""
        estimate = tracker.predict(stamp)
        response.estimate = deserialize_message(encode_estimate(estimate), Estimate)
        response.rate = estimate.angular_velocity
        return ""
