"""The ``hrdf_node`` executable."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import closing

from hrdf_ros.errors import InputError
from hrdf_ros.ros import HOW_TO_GET_ROS

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
USAGE = """\
usage: hrdf_node [--ros-args [--params-file FILE] [-p NAME:=VALUE]... [-r FROM:=TO]...]

Track a direction or an orientation. With no parameters, it reads SphericalMeasurement messages
from `measurement`, finds their motion and noise while running, and publishes on `~/estimate`.

example:
  hrdf_node --ros-args --params-file package://hrdf_ros/config/default.yaml -p motion.stddev:=0.5
"""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the node until Ctrl-C or SIGTERM."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if arguments and arguments[0] in ("-h", "--help"):
        print(USAGE, end="")
        return
    stop = stop_on_signals()
    # The arrays are small, so more BLAS threads would only spin.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # How long the filter can wait for the interpreter while a service is at work.
    sys.setswitchinterval(2e-4)
    try:
        _run(arguments, stop)
    except InputError as error:
        sys.exit(f"hrdf_node: {' '.join(str(error).split())}")
    except ModuleNotFoundError as error:
        sys.exit(f"hrdf_node: {error}; {HOW_TO_GET_ROS}")
    finally:
        # Python drops its handlers as it exits, and under `ros2 launch` Ctrl-C comes twice.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)


def stop_on_signals() -> threading.Event:
    """Return an event that Ctrl-C and SIGTERM set. Call this before the slow imports."""
    stop = threading.Event()
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    return stop


def _run(arguments: Sequence[str], stop: threading.Event) -> None:
    from hrdf_ros.ros.node.arguments import split_arguments
    from hrdf_ros.ros.node.node import HrdfNode
    from hrdf_ros.ros.session import session

    flags, rest = split_arguments(arguments)
    with session(rest), closing(HrdfNode(flags)) as node:
        # A full collection would walk all that was imported, and hold up a message meanwhile.
        gc.freeze()
        while not stop.is_set():
            node.spin_once()


if __name__ == "__main__":
    main()
