"""Fixtures for tests that run the node as a process and talk to it over DDS."""

import ctypes
import importlib.util
import os

import pytest

MISSING = [name for name in ("rclpy", "hrdf_interfaces") if not importlib.util.find_spec(name)]


def pytest_make_collect_report(collector):
    """Skip each module here, before it is imported, where there is no ROS."""
    if MISSING and isinstance(collector, pytest.Module):
        from _pytest.reports import CollectReport

        reason = f"Skipped: {' and '.join(MISSING)} cannot be imported"
        return CollectReport(collector.nodeid, "skipped", (__file__, 0, reason), [])
    return None


@pytest.fixture
def network():
    from hrdf_ros.ros.loopback import Loopback

    with Loopback() as network:
        yield network


@pytest.fixture
def start(network):
    """Starts a node and returns its `Rig`. At the end, each must stop cleanly."""
    from ros_rig import Rig

    rigs = []

    def start(*arguments, **options):
        rigs.append(Rig(network, *arguments, **options))
        return rigs[-1]

    yield start
    for rig in rigs:
        rig.check_clean_stop()


@pytest.fixture(scope="module")
def module_rig(request):
    from ros_rig import Rig

    from hrdf_ros.ros.loopback import Loopback

    with Loopback() as network:
        rig = Rig(network, getattr(request.module, "PARAMETERS", None))
        yield rig
        rig.check_clean_stop()


@pytest.fixture
def rig(module_rig):
    """One node for a whole module, with the module's PARAMETERS. It is reset for each test."""
    module_rig.reset()
    return module_rig


@pytest.fixture(scope="session")
def tf2_prefix(request):
    """Where tf2_msgs had to be built, as the ROS wheels lack it; None if it is installed."""
    if importlib.util.find_spec("tf2_msgs"):
        return None
    from tools import interfaces
    from tools.project import SITE_PACKAGES

    if not interfaces.ros_prefixes():
        pytest.skip("tf2_msgs is absent, and so are the generators that would build it")
    cache = request.config.rootpath / ".pytest_cache" / "tf2_msgs"
    (cache / "source" / "msg").mkdir(parents=True, exist_ok=True)
    (cache / "source/msg/TFMessage.msg").write_text("geometry_msgs/TransformStamped[] transforms")
    for name in ("CMakeLists.txt", "package.xml"):
        text = (interfaces.SOURCE / name).read_text().replace("hrdf_interfaces", "tf2_msgs")
        (cache / "source" / name).write_text(text.replace("std_msgs", "geometry_msgs"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(interfaces, "SOURCE", cache / "source")
        prefix = interfaces.stage(cache / "staged")
    # The library path of a running process is fixed, but what is loaded already is found.
    supports = ("typesupport_c", "typesupport_fastrtps_c", "typesupport_introspection_c")
    for part in ("generator_c", *supports, "generator_py"):
        ctypes.CDLL(str(prefix / "lib" / f"libtf2_msgs__rosidl_{part}.so"))
    return prefix, prefix / SITE_PACKAGES


@pytest.fixture
def tf_message(tf2_prefix, monkeypatch):
    """The class TFMessage, which the processes that a test starts can import too."""
    if tf2_prefix:
        prefix, packages = tf2_prefix
        monkeypatch.syspath_prepend(packages)
        monkeypatch.setenv("PYTHONPATH", str(packages), prepend=os.pathsep)
        monkeypatch.setenv("LD_LIBRARY_PATH", str(prefix / "lib"), prepend=os.pathsep)
    return importlib.import_module("tf2_msgs.msg").TFMessage
