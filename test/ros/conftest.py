"""Fixtures for tests that run the node as a process and talk to it over DDS."""

import ctypes
import fcntl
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


def _built(request, package, definitions):
    """Build a package of messages, or find it in the cache. Returns its prefix."""
    from tools import interfaces

    if not interfaces.ros_prefixes():
        pytest.skip(f"{package} is absent, and so are the generators that would build it")
    cache = request.config.rootpath / ".pytest_cache" / package
    (cache / "source" / "msg").mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock, pytest.MonkeyPatch.context() as patch:
        fcntl.flock(lock, fcntl.LOCK_EX)  # against pytest-xdist's other workers
        for name, fields in definitions.items():
            (cache / "source" / "msg" / f"{name}.msg").write_text(fields.replace("; ", "\n"))
        for name in ("CMakeLists.txt", "package.xml"):
            text = (interfaces.SOURCE / name).read_text().replace("hrdf_interfaces", package)
            (cache / "source" / name).write_text(text.replace("std_msgs", "geometry_msgs"))
        patch.setattr(interfaces, "SOURCE", cache / "source")
        prefix = interfaces.stage(cache / "staged")
    # The library path of a running process is fixed, but what is loaded already is found.
    supports = ("typesupport_c", "typesupport_fastrtps_c", "typesupport_introspection_c")
    for part in ("generator_c", *supports, "generator_py"):
        ctypes.CDLL(str(prefix / "lib" / f"lib{package}__rosidl_{part}.so"))
    return prefix


def _install(prefix, monkeypatch):
    """Let this process, and those that a test starts, import what was built."""
    from tools.project import SITE_PACKAGES

    monkeypatch.syspath_prepend(prefix / SITE_PACKAGES)
    monkeypatch.setenv("PYTHONPATH", str(prefix / SITE_PACKAGES), prepend=os.pathsep)
    monkeypatch.setenv("LD_LIBRARY_PATH", str(prefix / "lib"), prepend=os.pathsep)


@pytest.fixture(scope="session")
def tf2_prefix(request):
    """Where tf2_msgs had to be built, as the ROS wheels lack it; None if it is installed."""
    if importlib.util.find_spec("tf2_msgs"):
        return None
    return _built(request, "tf2_msgs", {"TFMessage": "geometry_msgs/TransformStamped[] transforms"})


@pytest.fixture
def tf_message(tf2_prefix, monkeypatch):
    """The class TFMessage, which the processes that a test starts can import too."""
    if tf2_prefix:
        _install(tf2_prefix, monkeypatch)
    return importlib.import_module("tf2_msgs.msg").TFMessage


@pytest.fixture(scope="session")
def driver_prefix(request):
    """One package with several drivers' layouts, and a message with the rarer kinds of field."""
    pytest.importorskip("rosbags")
    from message_rig import LAYOUTS

    definitions = {name.partition("/")[2]: fields for name, fields in LAYOUTS.items()}
    definitions["Oddities"] = (
        "char letter; wstring wide; std_msgs/Empty nothing; string<=8[2] words; byte[<=3] few; "
        "float64[] none; bool[3] flags; int64 big; int16 last"
    )
    return _built(request, "driver_msgs", definitions)


@pytest.fixture
def driver_msgs(driver_prefix, monkeypatch):
    """The module of those messages."""
    _install(driver_prefix, monkeypatch)
    return importlib.import_module("driver_msgs.msg")
