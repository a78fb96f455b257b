"""``./run demo``: two nodes track simulated targets over DDS, each in a process of its own."""

from __future__ import annotations

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np
from tqdm import tqdm

from hrdf_ros.errors import InputError, MissingPackageError
from hrdf_ros.ros.demo import results, scenes, simulator
from hrdf_ros.sphere.geometry import Array, distance

if TYPE_CHECKING:
    from hrdf_ros.ros.loopback import Loopback

TARGETS = "package://hrdf_ros/config/targets.yaml"
REDUCED_SIZE = 20
_TITLES = (
    f"One target, no settings: {scenes.OUTLIERS:.0%} outliers, and a noise that changes "
    f"every {scenes.SPELL} s",
    f"Several targets, among {scenes.CROWD.false_detections:g} false detections a scan",
)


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
    """Track one simulated target and a crowd, call the node's services, and draw both runs."""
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
    from hrdf_ros.plotting.demo import demo_figure
    from hrdf_ros.plotting.figures import picture_format, save_figure
    from hrdf_ros.ros.loopback import Loopback

    picture_format(output)
    output.parent.mkdir(parents=True, exist_ok=True)
    with Loopback() as network:
        heard = _track(network, seconds)
        run = results.single_run(heard["estimate"], heard["measurement"], heard["truth"])
        assert run.estimate is not None and run.measured is not None and run.truth is not None
        _call_services(network, run.measured)
    tracks, metrics = results.crowd_run(heard["tracks"], heard["scans"])
    errors = distance(run.estimate, run.truth)
    click.echo(f"raw error:      {_rms_degrees(distance(run.measured, run.truth)):.2f} deg RMSE")
    click.echo(f"filtered error: {_rms_degrees(errors):.2f} deg RMSE, over {len(errors)} estimates")
    click.echo(f"found:          {_found(heard['diagnostics'])}")
    click.echo(
        f"crowd:          {len(set(tracks.tracks.ids))} tracks of {len(set(tracks.truth.ids))} "
        f"targets, {metrics.switches} identity switches, IDF1 {metrics.idf1:.0%}"
    )
    save_figure(demo_figure(run, tracks, _TITLES), output)
    click.echo(f"picture:        {output.resolve()}")


def _track(network: Loopback, seconds: int) -> dict[str, list[Any]]:
    """Start the processes, and collect what they publish by the topics' last names."""
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import Vector3Stamped
    from hrdf_interfaces.msg import (
        Estimate,
        SphericalMeasurement,
        SphericalMeasurementArray,
        TrackArray,
    )

    node = network.start_node()
    click.echo(f"node:           process {node.popen.pid}, with no settings")
    second = network.start_node({"bearing.topic": "scans"}, TARGETS, name="/crowd")
    click.echo(f"second node:    process {second.popen.pid}, with {TARGETS}")
    heard = {
        "estimate": network.listen(Estimate, "/hrdf/estimate"),
        "tracks": network.listen(TrackArray, "/crowd/tracks"),
        "diagnostics": network.listen(DiagnosticArray, "/diagnostics"),
    }
    sensor = network.start([sys.executable, "-m", simulator.__name__])
    click.echo(
        f"simulator:      process {sensor.popen.pid}, {scenes.RATE:g} bearings and "
        f"{scenes.CROWD.rate:g} scans a second for {seconds} s"
    )
    processes = {"node": node, "second node": second, "simulator": sensor}

    def await_more(topic: str, count: int) -> None:
        def has_ended() -> bool:
            return not all(process.alive for process in processes.values())

        network.wait_for(lambda: len(heard[topic]) > count or has_ended(), f"the {topic}")
        for name, process in processes.items():
            if not process.alive:
                raise RuntimeError(f"the {name} has ended early\n{process.output}")

    count, scans = round(seconds * scenes.RATE), round(seconds * scenes.CROWD.rate)
    for index in tqdm(range(count), "tracking", unit="", leave=False, disable=None):
        await_more("estimate", index)
        if index == 0:
            # Only now, because the simulator takes its first subscriber for the node.
            kept = simulator.history_profile()
            heard["measurement"] = network.listen(SphericalMeasurement, "/measurement", kept)
            heard["truth"] = network.listen(Vector3Stamped, "/truth", kept)
            heard["scans"] = network.listen(SphericalMeasurementArray, "/scans", kept)
    await_more("tracks", scans - 1)
    answers = {"estimate": heard["estimate"][:count], "tracks": heard["tracks"][:scans]}
    end = max(results.stamp_of(messages[-1]) for messages in answers.values())
    for topic in ("measurement", "truth", "scans"):
        while not heard[topic] or results.stamp_of(heard[topic][-1]) < end:
            await_more(topic, len(heard[topic]))
    while not _found(heard["diagnostics"]):
        await_more("diagnostics", len(heard["diagnostics"]))
    sensor.stop()
    return {**heard, **answers}


def _found(reports: list[Any]) -> str:
    """What the first node has last said of its sensor; empty if it has said nothing yet."""
    statuses = (each for report in reports for each in report.status if each.hardware_id == "/hrdf")
    values = {entry.key: entry.value for status in statuses for entry in status.values}
    if "found.stddev_deg" not in values:
        return ""
    noise, share = float(values["found.stddev_deg"]), float(values["found.outlier_probability"])
    return f"a noise of {noise:.1f} deg, and {share:.0%} outliers"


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
