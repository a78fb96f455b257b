"""usage: ./run [--no-build] COMMAND [ARGUMENT]...

Sets up a Python environment with ROS 2 Jazzy in .venv, rebuilds whatever has changed, then runs:

  demo            two nodes and simulated targets over DDS; ends by itself
  test [ARGS]     the tests, on all cores; with ARGS, which go to pytest, on one
  bench [ARGS]    the benchmarks
  installs [ARGS] every way of installing the package, in scratch folders (ARGS go to pytest)
  sanitize [ARGS] the kernels' tests, under the address and undefined-behaviour sanitizers
  anything else   that command, from your folder: ./run hrdf --help, ./run python

--no-build uses the kernels and messages as they were last built, even if their sources changed.
PYTHON names the interpreter for a new environment (default: python3). Remove .venv to start afresh.
"""

from __future__ import annotations

import os
import signal
import sys
from typing import NoReturn

from tools import environment, sanitized
from tools.progress import say
from tools.project import ROOT, BuildError

# What follows `python -m`.
SHORTCUTS = {
    "bench": ["benchmarks"],
    "demo": ["hrdf_ros.ros.demo.main"],
    "installs": ["pytest", "-v", "-o", "python_files=check_*.py"],
    # A sanitizer ends the process with its report, so that must not be captured.
    "sanitize": ["pytest", "-p", "tools.sanitized", "--capture=sys"],
    "test": ["pytest"],
}
# A file's tests stay together, because they share a node or a slow fixture.
ALL_TESTS = ["--numprocesses=auto", "--maxprocesses=8", "--dist=loadfile"]


def main(command: list[str]) -> NoReturn:
    build = command[:1] != ["--no-build"]
    command = command if build else command[1:]
    if not command or command[0] in ("-h", "--help"):
        print(__doc__, end="", file=sys.stdout if command else sys.stderr)
        sys.exit(0 if command else 2)
    name, *arguments = command
    _prepare(build=build, command=name)
    variables = environment.variables()
    if name == "sanitize":
        variables |= sanitized.variables()
        arguments = ["-o", f"testpaths={' '.join(sanitized.TESTS)}", *arguments]
    if command == ["test"]:
        arguments = ALL_TESTS
    if name in SHORTCUTS:
        command = [str(environment.PYTHON), "-m", *SHORTCUTS[name], *arguments]
        os.chdir(ROOT)
    # Python ignores these two, and the command would inherit that.
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvpe(command[0], command, variables)
    except OSError as error:
        say(f"run: {name}: {error.strerror}")
        sys.exit(127 if isinstance(error, FileNotFoundError) else 126)


def _prepare(*, build: bool, command: str) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        environment.prepare(build=build, command=command)
    except (BuildError, OSError) as error:
        sys.exit(f"run: {error}")
    except KeyboardInterrupt:
        say("\nrun: interrupted; the next ./run finishes the set-up")
        sys.exit(130)
