"""The managed node: its life cycle, parameters, timers and state services."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any

from hrdf_interfaces.srv import SetState
from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import SetParameters
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from hrdf_ros.errors import InputError
from hrdf_ros.files.configs.reader import load_noise
from hrdf_ros.ros.node.arguments import NOISE_FILE, read_flags
from hrdf_ros.ros.node.diagnostics import Diagnostics
from hrdf_ros.ros.node.log import Log
from hrdf_ros.ros.node.loop import Loop
from hrdf_ros.ros.node.mixture_services import MixtureServices
from hrdf_ros.ros.node.parameters import declare_settings, describe_settings, idle_levels
from hrdf_ros.ros.node.pipeline import Pipeline
from hrdf_ros.ros.node.qos import QosOverrides
from hrdf_ros.ros.node.subscription import arrival_time
from hrdf_ros.ros.session import cause_of, full_name
from hrdf_ros.settings.checked import Settings
from hrdf_ros.settings.levels import MODEL
from hrdf_ros.settings.parameter import Parameter as Row
from hrdf_ros.settings.summary import summary
from hrdf_ros.targets.tracker import make_tracker

_CHORE_PERIOD = 0.1  # seconds; also the longest that Ctrl-C waits
_OF_RCLPY = ("use_sim_time", "start_type_description_service")


class HrdfNode(LifecycleNode):
    """The tracker as a ROS node. It listens and publishes only while it is active.

    All settings are checked here, so a node that starts can also be configured and activated.
    """

    def __init__(self, flags: Sequence[tuple[str, str]]) -> None:
        super().__init__("hrdf", parameter_overrides=self._read_flags(flags))
        self._log = Log(self.get_logger())
        self._loop = Loop(self, self._log)
        self._active = False
        self._backlog = False
        self._chores_done = 0
        given = self._given
        qos = QosOverrides(self, given.values)
        try:
            settings = Settings.from_parameters(given.values, strict=False)
            self._noise = load_noise(settings)
            self._tracker = make_tracker(settings, self._noise)
            self._pipeline = Pipeline(self, self._log, qos, self._tracker)
            self._mixtures = MixtureServices(self, self._tracker)
            self._diagnostics = Diagnostics(self, self._log, qos, self._pipeline, self._mixtures)
        except InputError as error:
            raise InputError(given.placed(str(error))) from error
        except RuntimeError as error:  # as when two outputs are remapped to one topic
            raise InputError(cause_of(error)) from error
        declare_settings(self, settings)
        self.add_on_set_parameters_callback(self._change_parameters)
        self._switches: list[str] = []  # those that the request in hand names
        for service in self.services:
            if service.srv_type is SetParameters:
                service.callback = partial(self._set_several, service.callback)
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(SetState, "~/set_state", self._set_state)
        self._create_timers(settings)

        unused = [f"{key}: matches no topic or QoS policy of this node" for key in qos.unused()]
        for warning in (*given.warnings, *map(given.placed, (*settings.warnings, *unused))):
            self._log.warning(warning)
        for line in (f"settings: {describe_settings(settings)}", *summary(settings)):
            self._log.info(line)
        if settings.autostart:
            self.trigger_configure()
            if self.trigger_activate() != TransitionCallbackReturn.SUCCESS:
                raise InputError("could not be activated; the log above says why")
            topics = dict.fromkeys(inlet.topic for inlet in self._pipeline.inlet.values())
            self._log.info(f"ready: listening on {', '.join(topics)}")
        else:
            self._log.info("ready: waiting to be configured and activated")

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
        self._loop.guard(self._activate)  # rclpy would swallow an error without a word.
        return TransitionCallbackReturn.SUCCESS if self._active else TransitionCallbackReturn.ERROR

    def on_deactivate(self, state: Any) -> Any:
        self._loop.guard(self._catch_up)
        self._active = False
        self._pipeline.close()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        result = self.on_deactivate(state)
        self._tracker.reset()
        return result

    on_shutdown = on_error = on_cleanup

    def _activate(self) -> None:
        self._pipeline.open()
        self._active = True

    def _work(self) -> None:
        self._backlog = self._pipeline.work()

    def _read_flags(self, flags: Sequence[tuple[str, str]]) -> Iterator[Parameter]:
        """Read the parameters, and yield those that rclpy declares itself.

        rclpy runs through this once the node has its remapped name, which chooses the sections.
        """
        self._given = given = read_flags(flags, full_name(self))
        for name in given.values.keys() & _OF_RCLPY:
            try:
                yield Parameter(name, value=Row("bool", False, "").coerce(name, given.values[name]))
            except InputError as error:
                raise InputError(given.placed(str(error))) from error

    def _create_timers(self, settings: Settings) -> None:
        # These must go on while a simulated clock stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_CHORE_PERIOD, self._do_chores, clock=steady)
        self.create_timer(
            settings.output.diagnostics_period,
            lambda: self._diagnostics.report(self._active),
            clock=steady,
        )
        if settings.output.rate:
            self.create_timer(1.0 / settings.output.rate, self._tick)

    def _do_chores(self) -> None:
        if not self._active:
            return
        self._chores_done += 1
        self._pipeline.watch(every_topic=self._chores_done % 10 == 0)
        self._tick()
        if self._chores_done % 2 == 0:
            self._pipeline.outputs.draw()

    def _tick(self) -> None:
        # Messages that wait are not a dropout, and they may settle what the tracker holds.
        if self._active and not self._pipeline.work():
            self._pipeline.deliver(self._tracker.tick(arrival_time(self)))

    def _set_several(self, set_each: Callable[..., Any], request: Any, response: Any) -> Any:
        """rclpy sets them one by one. But as in a file, a level ends no search named beside it."""
        names = (each.name for each in request.parameters)
        self._switches = [name for name in names if name == MODEL or name.endswith(".learn_noise")]
        try:
            return set_each(request, response)
        finally:
            self._switches = []

    def _change_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        before = self._tracker.settings
        known, old = before.table(), before.to_parameters()
        values = {
            change.name: list(change.value) if isinstance(change.value, array) else change.value
            for change in changes
            if change.name in known
        }
        if not values:
            return SetParametersResult(successful=True)
        try:
            for name, value in values.items():
                if value is None:
                    raise InputError(f"{name}: cannot be deleted")
            if NOISE_FILE in values:
                values[NOISE_FILE] = self._given.locate_sent(values[NOISE_FILE])
            kept = {name: old[name] for name in self._switches if name in known}
            settings = before.changed(kept | values)
            noise = load_noise(settings) if NOISE_FILE in values else self._noise
            if not before.keeps_track(settings):
                raise InputError("this change needs a restart")
            self._catch_up()
            self._tracker.reconfigure(settings, noise)
        except InputError as error:
            self._log.warning(f"change refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        self._noise = noise
        self._log.info("changed " + ", ".join(f"{name}={value}" for name, value in values.items()))
        self._show_followers(before, settings, values)
        is_restated = bool(self._switches) and settings == before  # as by `ros2 param load`
        for warning in idle_levels(settings, () if is_restated else values):
            self._log.warning(warning)
        return SetParametersResult(successful=True)

    def _show_followers(self, before: Settings, after: Settings, named: Collection[str]) -> None:
        """Set the parameters that changed along with the named ones, as a fixed level's model."""
        old = before.to_parameters()
        followers = [
            Parameter(name, value=value)
            for name, value in after.to_parameters().items()
            if value != old[name] and name not in named
        ]
        if followers:
            self.set_parameters_atomically(followers)
            self._log.info(f"settings: {describe_settings(after)}")

    def _reset(self, request: Any, response: Any) -> Any:
        return self._replace_belief(self._tracker.reset, "the filter was reset", response)

    def _set_state(self, request: Any, response: Any) -> Any:
        return self._replace_belief(
            lambda: self._tracker.set_state(list(request.point), request.stddev),
            "the state was set",
            response,
        )

    def _replace_belief(self, action: Callable[[], Any], outcome: str, response: Any) -> Any:
        self._catch_up()
        try:
            action()
        except InputError as error:
            response.message = str(error)
        else:
            response.success, response.message = True, outcome
            self._pipeline.outputs.forget()
            self._log.info(outcome)
        return response

    def _catch_up(self) -> None:
        """Finish the messages that came before a request, so that it acts after them."""
        while self._pipeline.work():
            pass
