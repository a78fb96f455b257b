"""What all tests share: a private ROS domain, repeatable examples and the public recordings."""

import os
import platform
import re
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent
# colcon starts pytest in the unbuilt source, which must not hide the installed hrdf_ros.
sys.path[:] = [*(entry for entry in sys.path if Path(entry).resolve() != ROOT), str(ROOT)]

from benchmarks.report import data_folder  # noqa: E402

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# Loopback claims the ids from 40 up. pytest-xdist's workers (gw0, gw1...) take consecutive ones.
WORKER = os.environ.get("PYTEST_XDIST_WORKER")
NUMBER = os.getppid() + int(WORKER.removeprefix("gw")) if WORKER else os.getpid()
os.environ["ROS_DOMAIN_ID"] = str(1 + NUMBER % 39)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(name, None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and so would every process that a test has to interrupt.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")

ROS_IS_REQUIRED = (
    bool(os.environ.get("CI")) and sys.platform == "linux" and platform.machine() == "x86_64"
)


@pytest.fixture(scope="session", autouse=True)
def outside_the_source(tmp_path_factory):
    """Child processes import from the working folder first, so that must not be the source."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("working"))
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings, to be read in place."""
    folder = data_folder()
    if folder is None:
        pytest.skip("the public recordings are absent (HRDF_DATA names their folder)")
    return folder


def refuse_skipping_ros(report):
    """Where ROS can be had, a broken installation must not pass CI as a list of skips."""
    if ROS_IS_REQUIRED and report.skipped and isinstance(report.longrepr, tuple):
        reason = report.longrepr[2]
        if re.search("rclpy|hrdf_interfaces", reason):
            report.outcome = "failed"
            report.longrepr = f"a ROS test may not be skipped in CI on Linux x86-64. {reason}"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    refuse_skipping_ros((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    refuse_skipping_ros((yield).get_result())
