"""``./run demo``: the node tracks a simulated target over DDS, each in a process of its own."""

from __future__ import annotations

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np
from tqdm import tqdm

from hrdf_ros.errors import InputError, MissingPackageError
from hrdf_ros.files.messages.messages import read_stamp
from hrdf_ros.files.runs.table import Run
from hrdf_ros.ros.demo import simulator
from hrdf_ros.sensors.measurement import SECOND
from hrdf_ros.sphere.geometry import Array, distance, from_angles

if TYPE_CHECKING:
    from hrdf_ros.ros.loopback import Loopback

CONFIG = "package://hrdf_ros/config/auto.yaml"
REDUCED_SIZE = 20


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--seconds", type=click.IntRange(1, 600), default=15, help="How long to track (15).")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="output/demo.png",
    help="The picture: PNG, SVG or PDF (output/demo.png).",
)
def demo(seconds: int, output: Path) -> None:
    """Track a simulated target with the node, call its services, and draw the run."""
    # Unwind on SIGTERM as on Ctrl-C, so that no process stays behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _run(seconds, output)
    except ModuleNotFoundError as error:
        raise click.ClickException(
            f"{error}; the demo needs ROS 2, which ./run can install on Linux x86-64 only "
            "(docs/installation.md has the other ways)"
        ) from error
    except (InputError, MissingPackageError, OSError, RuntimeError) as error:
        raise click.ClickException(str(error)) from error


def _run(seconds: int, output: Path) -> None:
    from hrdf_ros.plotting.figures import picture_format, save_figure
    from hrdf_ros.plotting.runs import run_figure
    from hrdf_ros.ros.loopback import Loopback

    picture_format(output)
    output.parent.mkdir(parents=True, exist_ok=True)
    with Loopback() as network:
        run = _track(network, seconds)
        assert run.estimate is not None and run.measured is not None and run.truth is not None
        _call_services(network, run.measured)
    errors = distance(run.estimate, run.truth)
    click.echo(f"raw error:      {_rms_degrees(distance(run.measured, run.truth)):.2f} deg RMSE")
    click.echo(f"filtered error: {_rms_degrees(errors):.2f} deg RMSE, over {len(errors)} estimates")
    save_figure(run_figure(run, "A simulated target, tracked by hrdf_node"), output)
    click.echo(f"picture:        {output.resolve()}")


def _track(network: Loopback, seconds: int) -> Run:
    """Start both processes, and collect what they publish."""
    from geometry_msgs.msg import Vector3Stamped
    from hrdf_interfaces.msg import Estimate, SphericalMeasurement

    node = network.start_node(params_file=CONFIG)
    click.echo(f"node:           process {node.popen.pid}, with {CONFIG}")
    estimates = network.listen(Estimate, "/hrdf/estimate")
    sensor = network.start([sys.executable, "-m", simulator.__name__])
    click.echo(
        f"simulator:      process {sensor.popen.pid}, "
        f"{simulator.RATE:g} bearings a second for {seconds} s"
    )

    def await_more(messages: list[Any], count: int, what: str) -> None:
        network.wait_for(lambda: len(messages) > count or not (node.alive and sensor.alive), what)
        for name, process in (("node", node), ("simulator", sensor)):
            if not process.alive:
                raise RuntimeError(f"the {name} has ended early\n{process.output}")

    count = round(seconds * simulator.RATE)
    for index in tqdm(range(count), "tracking", unit="", leave=False, disable=None):
        await_more(estimates, index, "an estimate")
        if index == 0:
            # Only now, because the simulator takes its first subscriber for the node.
            kept = simulator.history_profile()
            measurements = network.listen(SphericalMeasurement, "/measurement", kept)
            truths = network.listen(Vector3Stamped, "/truth", kept)
    stamps = [read_stamp(estimate.header.stamp) for estimate in estimates[:count]]

    def at_stamps(messages: list[Any]) -> list[Any]:
        while not messages or read_stamp(messages[-1].header.stamp) < stamps[-1]:
            await_more(messages, len(messages), "the simulator")
        by_stamp = {read_stamp(message.header.stamp): message for message in messages}
        return [by_stamp[stamp] for stamp in stamps]

    angles = np.array([(m.azimuth, m.elevation) for m in at_stamps(measurements)])
    truth = np.array([(m.vector.x, m.vector.y, m.vector.z) for m in at_stamps(truths)])
    sensor.stop()
    return Run(
        time=(np.array(stamps) - stamps[0]) / SECOND,
        estimate=np.array([estimate.point for estimate in estimates[:count]]),
        measured=from_angles(angles[:, 0], angles[:, 1]),
        truth=truth,
        radius=np.array([estimate.radius for estimate in estimates[:count]]),
    )


def _call_services(network: Loopback, points: Array) -> None:
    from hrdf_interfaces.msg import DiracMixture
    from hrdf_interfaces.srv import Reapproximate, Reconstruct

    def call(service: Any, name: str, **fields: Any) -> Any:
        response = network.call(service, f"/hrdf/{name}", **fields)
        if not response.success:
            raise RuntimeError(f"/hrdf/{name} refused the request: {response.message}")
        return response

    source = DiracMixture(dimension=3, points=points.ravel().tolist())
    reduced = call(Reapproximate, "reapproximate", source=source, size=REDUCED_SIZE)
    click.echo(
        f"reapproximate:  {len(points)} bearings as {len(reduced.target.points) // 3} points, "
        f"at a distance of {reduced.distance:.2g} ({reduced.stop_reason})"
    )
    density = call(Reconstruct, "reconstruct").mixture
    click.echo(
        f"reconstruct:    the posterior as {len(density.weights)} von Mises-Fisher kernels "
        f"of concentration {density.concentration:.0f}"
    )


def _rms_degrees(angles: Array) -> float:
    return float(np.degrees(np.sqrt(np.mean(np.square(angles)))))


if __name__ == "__main__":
    demo(prog_name="./run demo")
