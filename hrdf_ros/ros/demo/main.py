"""``./run demo``: three nodes track simulated targets over DDS, each in a process of its own."""

from __future__ import annotations

import signal
from pathlib import Path

import click

from hrdf_ros.errors import InputError, MissingPackageError
from hrdf_ros.ros.demo.simulator import FALSE_DETECTIONS, OUTLIERS, SPELL

_TARGETS = "package://hrdf_ros/config/targets.yaml"
_TITLES = (
    f"One target, no settings: {OUTLIERS:.0%} outliers, and a noise that changes every {SPELL} s",
    f"Several targets, among {FALSE_DETECTIONS} false detections a scan",
    "Pairs of microphones",
)


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--seconds", type=click.IntRange(1, 600), default=15, help="How long to track (15).")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the simulations (0).")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="output/demo.png",
    help="The picture: PNG, SVG or PDF (output/demo.png).",
)
def demo(seconds: int, seed: int, output: Path) -> None:
    """Close a ring of directions to a point, track one target and a crowd, and draw them all."""
    # Unwind on SIGTERM as on Ctrl-C, so that no process stays behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _run(seconds, seed, output)
    except ModuleNotFoundError as error:
        raise click.ClickException(
            f"{error}; the demo needs ROS 2, which ./run can install on Linux x86-64 only "
            "(docs/installation.md has the other ways)"
        ) from error
    except (InputError, MissingPackageError, OSError, RuntimeError) as error:
        raise click.ClickException(str(error)) from error


def _run(seconds: int, seed: int, output: Path) -> None:
    from hrdf_ros.plotting.demo import demo_figure
    from hrdf_ros.plotting.figures import picture_format, save_figure
    from hrdf_ros.ros.demo import scenes
    from hrdf_ros.ros.loopback import Loopback

    picture_format(output)
    output.parent.mkdir(parents=True, exist_ok=True)
    with Loopback() as network:
        for name, parameters, config, what in (
            ("/pairs", scenes.PAIRS, None, "three sensors of the type cone"),
            ("/crowd", {"bearing.topic": "scans"}, _TARGETS, _TARGETS),
            ("/hrdf", None, None, "no settings"),
        ):
            process = network.start_node(parameters, config, name=name).popen
            click.echo(f"{f'node {name}:':16}process {process.pid}, with {what}")
        ring = scenes.close_ring(network, seed)
        runs = scenes.follow(network, seed, seconds)
    save_figure(demo_figure(*runs, *ring, _TITLES), output)
    click.echo(f"picture:        {output.resolve()}")


if __name__ == "__main__":
    demo(prog_name="./run demo")
