"""A running node with what a test needs to feed it and to watch it."""

import math

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from hrdf_interfaces.msg import Estimate
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from hrdf_ros.files.configs.defaults import completed
from hrdf_ros.files.configs.reader import load_config, load_noise
from hrdf_ros.files.messages import messages
from hrdf_ros.ros.message_types import message_class
from hrdf_ros.sensors.measurement import SECOND, Measurement
from hrdf_ros.tracking.tracker import Tracker

START = 1000 * SECOND
STEP = SECOND // 50
# A busy test machine must not look like an overload or a silent sensor.
PATIENT = {"output.diagnostics_period": 0.02, "queue.max_wait": 600.0}


def bearings(count, azimuth=0.3, elevation=0.2, start=START, noise=0.05, seed=0):
    """Noisy measurements of a direction that stands still."""
    errors = np.random.default_rng(seed).normal(0.0, noise, (count, 2)).tolist()
    return [
        Measurement("bearing", start + index * STEP, "sonar", (azimuth + a, elevation + b))
        for index, (a, b) in enumerate(errors)
    ]


def angle(a, b):
    """Between two unit vectors."""
    return 2.0 * math.asin(min(0.5 * math.dist(a, b), 1.0))


def stamp(message):
    return messages.read_stamp(message.header.stamp)


def summary(estimates):
    """Each Estimate's stamp and point, as `Rig.offline` gives them."""
    return [(stamp(estimate), tuple(estimate.point)) for estimate in estimates]


def _usual_type(measurement):
    if measurement.angles:
        return messages.SPHERICAL
    if measurement.angular_velocity:
        return messages.IMU
    return messages.QUATERNION if measurement.quaternion else messages.VECTOR


class Status(dict):
    """A DiagnosticStatus: its values by key, with its level and message."""

    def __init__(self, status):
        super().__init__((each.key, each.value) for each in status.values)
        self.level, self.message = status.level, status.message

    def count(self, key):
        return int(self.get(key, 0))


class Rig:
    """Without a params file the levels are fixed, unless the node is left to choose by `auto`."""

    def __init__(
        self, network, parameters=None, params_file=None, name="/hrdf", arguments=(), auto=False
    ):
        self.network, self.name = network, name
        fixed = {} if auto or params_file else {"motion.model": "random_walk"}
        self._given = params_file, {**PATIENT, **fixed, **(parameters or {})}
        self.process = network.start_node(
            self._given[1], params_file, name=name, arguments=arguments
        )
        self.estimates = self.listen(Estimate, "estimate")
        self.reports = network.listen(DiagnosticArray, "/diagnostics")
        self._publishers = {}
        self._log_start = 0

    @property
    def log(self):
        """What the node has printed since its start, or since the last `reset`."""
        return self.process.output[self._log_start :]

    def listen(self, kind, topic):
        return self.network.listen(kind, f"{self.name}/{topic}")

    def call(self, service_class, service, **fields):
        return self.network.call(service_class, f"{self.name}/{service}", **fields)

    def reset(self):
        assert self.call(Trigger, "reset").success
        self.status()
        self.estimates.clear()
        self._log_start = len(self.process.output)

    def publish(self, measurements, topic="/measurement", kind=None, qos=4000):
        for measurement in measurements:
            name = kind or _usual_type(measurement)
            message = messages.fill_measurement(message_class(name)(), name, measurement)
            self.send(message, topic, qos)

    def send(self, message, topic="/measurement", qos=4000):
        if topic not in self._publishers:
            self._publishers[topic] = self.network.publisher(type(message), topic, qos)
        self._publishers[topic].publish(message)

    def track(self, measurements, count=None, **options):
        """Publish, and return the estimates: one for each measurement unless a count is given."""
        before = len(self.estimates)
        self.publish(measurements, **options)
        self.wait_for_estimates(before + (len(measurements) if count is None else count))
        return self.estimates[before:]

    def wait_for_estimates(self, count):
        self.network.wait_for(lambda: len(self.estimates) >= count, f"{count} estimates")

    def wait_for_stamp(self, newest):
        estimates = self.estimates
        self.network.wait_for(lambda: estimates and stamp(estimates[-1]) == newest, "an estimate")
        return estimates[-1]

    def wait_for_log(self, text):
        self.network.wait_for(lambda: text in self.log, f"{text!r} in the log")

    def report(self):
        """The next report on /diagnostics that has not been looked at."""
        self.network.wait_for(lambda: self.reports, "a report")
        return self.reports.pop(0)

    def status(self, part="filter", when=lambda status: True, since_now=True):
        """The first report on a part that meets a condition."""
        name = f"{self.name.lstrip('/')}: {part}"
        # Under a simulated clock, a report's stamp does not tell whether it is new.
        is_timed = since_now and not self._given[1].get("use_sim_time")
        earliest = self.network.node.get_clock().now().nanoseconds if is_timed else 0
        seen = []

        def found():
            while self.reports:
                report = self.reports.pop(0)
                for status in report.status:
                    if status.name == name and stamp(report) >= earliest:
                        seen.append(Status(status))
                        if when(seen[-1]):
                            return seen[-1]
            return None

        try:
            return self.network.wait_for(found, f"a report on {name}")
        except TimeoutError as error:
            raise TimeoutError(f"the last report was {seen[-1:]}") from error

    def sensor(self, key, count, name="bearing", **options):
        """A sensor's report, once one of its counts has reached a number."""
        return self.status(f"sensor {name}", lambda status: status.count(key) >= count, **options)

    def is_heard(self, topic="/measurement"):
        return self._publishers[topic].get_subscription_count() > 0

    def set(self, values):
        changes = [
            Parameter(name, value=value).to_parameter_msg() for name, value in values.items()
        ]
        request = SetParametersAtomically, "set_parameters_atomically"
        return self.call(*request, parameters=changes).result

    def get(self, name):
        return self.call(GetParameters, "get_parameters", names=[name]).values[0]

    def offline(self, measurements, changes=None):
        """The stamps and points that a tracker with the same settings gives without ROS."""
        file, given = self._given[0], {**self._given[1], **(changes or {})}
        settings = load_config(file, given if file else completed(given, False))
        tracker = Tracker(settings, load_noise(settings))
        return [(e.stamp, e.point) for each in measurements for e in tracker.process(each)]

    def check_clean_stop(self):
        assert self.process.stop() == 0, self.process.output
        assert "Traceback" not in self.process.output, self.process.output
