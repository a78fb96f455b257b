"""The environment in .venv, as parts that are each made again only when their inputs change.

A part's stamp is removed before work on it starts and written when the work is done, so whatever
an interruption leaves behind counts as out of date. The work is a context manager that starts it on
entry and completes it on exit, so the parts of one stage are made side by side.
"""

from __future__ import annotations

import fcntl
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tools import interfaces, kernels, project, sanitized
from tools.progress import say, step
from tools.project import ROOT, SITE_PACKAGES, BuildError

VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
STAMPS = VENV / "stamps"
# Present while pip is at work. pip takes a half-written package for a whole one.
INSTALLING = STAMPS / "installing"
BUILD_ADVICE = (
    "it needs a C++17 compiler and Python's headers (Debian: g++ python3-dev). "
    "While a source is being edited, ./run --no-build COMMAND goes on with the last build"
)
# Both a shell script and a Python one, as pip writes them: a #! line cannot hold a space.
SCRIPT = """\
#!/bin/sh
'''exec' {python} "$0" "$@"
' '''
from {module} import {function}

raise SystemExit({function}())
"""


@dataclass(frozen=True)
class Part:
    name: str
    inputs: list[Path | str]
    make: Callable[[], AbstractContextManager[None]]
    product: Path = PYTHON
    optional: bool = False

    def is_current(self) -> bool:
        try:
            stamp = (STAMPS / self.name).read_text()
        except FileNotFoundError:
            return False
        return stamp == project.fingerprint(self.inputs) and self.product.exists()


def variables() -> dict[str, str]:
    """Return the caller's variables, with this environment in the place of any sourced ROS."""
    result = dict(os.environ)
    sourced = [p for p in result.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if p]
    foreign = [Path(prefix) for prefix in sourced if prefix != "/usr"]
    for name in ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "CMAKE_PREFIX_PATH"):
        entries = result.pop(name, "").split(os.pathsep)
        kept = [e for e in entries if e and not any(map(Path(e).is_relative_to, foreign))]
        if kept:
            result[name] = os.pathsep.join(kept)
    # The wheels set their library path unless that flag is up, and they hold Fast DDS alone.
    for name in ("_ROS_WHEELS_BOOTSTRAP_COMPLETE", "RMW_IMPLEMENTATION", "PYTHONHOME"):
        result.pop(name, None)
    result["PATH"] = os.pathsep.join([str(PYTHON.parent), result.get("PATH", os.defpath)])
    result["VIRTUAL_ENV"] = result["AMENT_PREFIX_PATH"] = str(VENV)
    return result


def prepare(*, build: bool, command: str) -> None:
    """Bring the environment up to date for a command. Several callers may do so at once."""
    if all(part.is_current() for stage in _stages(build, command) for part in stage):
        return
    with open(ROOT / ".venv.lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("run: waiting for another set-up to finish")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if INSTALLING.exists():
            say("run: the last installation was interrupted; starting afresh")
            shutil.rmtree(STAMPS)
        for stage in _stages(build, command):
            _make_together([part for part in stage if not part.is_current()])


def _make_together(parts: list[Part]) -> None:
    """A part that fails lets the others finish, so that no compiler is left running."""
    failures: list[BuildError] = []
    with ExitStack() as running:
        for part in reversed(parts):  # the last to be entered is the first to be waited for
            running.enter_context(_make(part, failures))
    if failures:
        raise failures[0]


@contextmanager
def _make(part: Part, failures: list[BuildError]) -> Iterator[None]:
    stamp = STAMPS / part.name
    stamp.unlink(missing_ok=True)
    # Taken first, so that a source edited during the build is built again.
    fingerprint = project.fingerprint(part.inputs)
    try:
        with part.make():
            yield
    except BuildError as error:
        if part.optional:
            say(f"run: {error}")
        else:
            failures.append(error)
    else:
        stamp.write_text(fingerprint)


def _stages(build: bool, command: str) -> Iterator[list[Part]]:
    # A virtual environment holds its own path, so it cannot be moved.
    yield [Part("python", [str(ROOT), str(SITE_PACKAGES)], _create)]
    packages = _packages()
    yield [Part("packages", [*packages], partial(_install, "the dependencies", packages))]
    shared = map(str, project.shared_files())
    yield [Part("link", [ROOT / "setup.cfg", SCRIPT, *shared], _link_checkout)]
    if build:
        yield list(_built_parts())
    if command == "sanitize":
        yield list(_kernel_parts(sanitized.FOLDER, "sanitized ", sanitized.FLAGS))
    for peer in project.requirements("peers") if command == "bench" else []:
        yield [Part(f"peer {peer}", [], partial(_install_peer, peer, packages), optional=True)]


def _kernel_parts(home: Path, kind: str = "", flags: Sequence[str] = ()) -> Iterator[Part]:
    for layer in kernels.LAYERS:
        if sources := kernels.sources(layer):
            inputs: list[Path | str] = [*sources, *kernels.headers(layer), *kernels.FLAGS, *flags]
            make = partial(_compile, layer, home, kind, flags)
            yield Part(kind + layer, inputs, make, home / kernels.module(layer))


def _built_parts() -> Iterator[Part]:
    yield from _kernel_parts(ROOT)
    if project.ros_wheels_exist() and any(interfaces.SOURCE.glob("msg/*.msg")):
        inputs: list[Path | str] = [*project.files_under(interfaces.SOURCE)]
        inputs += project.requirements("interfaces")
        yield Part("interfaces", inputs, _build_interfaces)


def _packages() -> list[str]:
    extra = partial(project.setting, "options.extras_require")
    packages = project.setting("options", "install_requires") + extra("reference") + extra("test")
    if project.ros_wheels_exist():
        packages += extra("ros") + project.requirements("interfaces")
    return packages + project.requirements("development")


@contextmanager
def _create() -> Iterator[None]:
    # This very process may run on the environment that it is about to clear.
    base = os.path.realpath(sys.executable)
    command = [base, "-I", "-m", "venv", "--clear", str(VENV)]
    with step("creating .venv", command, variables(), "on Debian or Ubuntu, install python3-venv"):
        yield
    STAMPS.mkdir()


@contextmanager
def _install(title: str, packages: list[str], advice: str = "pip says why above") -> Iterator[None]:
    INSTALLING.touch()
    command = [str(PYTHON), "-m", "pip", "install", "--disable-pip-version-check", *packages]
    if not os.environ.get("PYTHONDONTWRITEBYTECODE"):
        command.append("--no-compile")  # most of it is never imported, and Python does the rest
    try:
        with step(f"installing {title}", command, variables(), advice):
            yield
    except BuildError:
        INSTALLING.unlink()
        raise
    INSTALLING.unlink()


def _install_peer(peer: str, packages: list[str]) -> AbstractContextManager[None]:
    # Naming the project's own packages again keeps a peer from breaking their bounds.
    return _install(peer, [peer, *packages], "the benchmarks go on without it")


@contextmanager
def _link_checkout() -> Iterator[None]:
    """Install the checkout in place. ``pip install -e`` would copy config/ and rebuild it all."""
    site = VENV / SITE_PACKAGES
    _write(site / "hrdf_ros.pth", f"{ROOT}\n")
    (version,) = project.setting("metadata", "version")
    metadata = f"Metadata-Version: 2.1\nName: hrdf_ros\nVersion: {version}\n"
    _write(site / "hrdf_ros.egg-info" / "PKG-INFO", metadata)
    _write(VENV / "share/ament_index/resource_index/packages/hrdf_ros", "")
    # File by file, because ros2 launch does not look into a linked folder.
    share = VENV / "share" / "hrdf_ros"
    shutil.rmtree(share, ignore_errors=True)
    for place in project.shared_files():
        _link(share / place, ROOT / place)
    for entry in project.setting("options.entry_points", "console_scripts"):
        name, module, function = entry.replace("=", " ").replace(":", " ").split()
        script = SCRIPT.format(python=shlex.quote(str(PYTHON)), module=module, function=function)
        _write(PYTHON.with_name(name), script, mode=0o755)
        _link(VENV / "lib" / "hrdf_ros" / name, PYTHON.with_name(name))
    yield


def _write(path: Path, text: str, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.write_text(text)
    draft.chmod(mode)
    draft.replace(path)


def _link(path: Path, target: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.symlink_to(target)


# Built files are renamed into place, never written over: a running process may have them mapped.
@contextmanager
def _compile(layer: str, home: Path, kind: str, flags: Sequence[str]) -> Iterator[None]:
    with tempfile.TemporaryDirectory(dir=VENV) as folder:
        command = [str(PYTHON), "-m", "tools.kernels", layer, folder, *flags]
        with step(f"compiling the {kind}{layer} kernel", command, variables(), BUILD_ADVICE):
            yield
        module = kernels.module(layer)
        (home / module).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, module).replace(home / module)


@contextmanager
def _build_interfaces() -> Iterator[None]:
    with tempfile.TemporaryDirectory(dir=VENV) as folder:
        command = [str(PYTHON), "-m", "tools.interfaces", f"{folder}/staged"]
        with step("building the ROS messages and services", command, variables(), BUILD_ADVICE):
            yield
        prefix = Path(folder, "staged", "prefix")
        for path in project.files_under(prefix):
            target = VENV / path.relative_to(prefix)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
