"""``hrdf play``: publish a recording on ROS topics."""

from __future__ import annotations

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from hrdf_ros.cli.options import PositiveNumber, progress_bar, show_notes, table_flags
from hrdf_ros.errors import MissingPackageError
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.ros import HOW_TO_GET_ROS

if TYPE_CHECKING:
    from hrdf_ros.ros.player.playlist import Playlist


class _WithRosArguments(click.Command):
    """Sets aside all from ``--ros-args`` on, where ``-p`` and ``-r`` have ROS's meaning."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        end = args.index("--ros-args") if "--ros-args" in args else len(args)
        ctx.params["ros_arguments"] = args[end:]
        return super().parse_args(ctx, args[:end])


@click.command("play", cls=_WithRosArguments)
@click.argument("recording")
@click.option(
    "-c",
    "--config",
    metavar="YAML",
    help="The node's params file. Measurements go out on the topics of its sensors.",
)
@click.option(
    "-p", "--param", "overrides", multiple=True, metavar="NAME:=VALUE", help="Change a parameter."
)
@click.option(
    "--topic", "topics", multiple=True, metavar="NAME", help="Play only this topic. Repeatable."
)
@click.option(
    "--rate",
    type=PositiveNumber(),
    default=1.0,
    show_default=True,
    help="How many times as fast as it was recorded.",
)
@click.option("--loop", is_flag=True, help="Start again at the end, until Ctrl-C.")
@click.option(
    "--wait",
    type=click.IntRange(min=0),
    default=10,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for a subscriber before starting without one.",
)
@click.option("--no-clock", is_flag=True, help="Leave /clock alone.")
@table_flags
def command(
    recording: str,
    config: str | None,
    overrides: tuple[str, ...],
    topics: tuple[str, ...],
    table_options: TableOptions,
    **playback: Any,
) -> None:
    """Publish RECORDING, a table or a bag, on ROS topics, with /clock.

    A bag's topics go out as they were recorded, all but /clock, /rosout, /parameter_events and
    earlier estimates. End the command with --ros-args to remap a topic or to set a namespace.

    \b
    Example, with the node running under use_sim_time:=true:
      hrdf play recording.csv --rate 2
      hrdf play my_bag --loop --ros-args -r /bearing:=/measurement
    """
    try:
        import_module("hrdf_ros.ros.player.player")
    except ModuleNotFoundError as error:
        raise MissingPackageError(f"{error}; {HOW_TO_GET_ROS}") from error
    from hrdf_ros.ros.player.playlist import open_playlist

    with open_playlist(recording, config, overrides, table_options, topics) as playlist:
        _play(playlist, **playback)


def _play(
    playlist: Playlist, rate: float, loop: bool, wait: int, no_clock: bool, ros_arguments: list[str]
) -> None:
    from hrdf_ros.ros.player.player import LONGEST_PAUSE, open_player
    from hrdf_ros.sensors.measurement import SECOND

    show_notes(known := playlist.notes)
    with open_player(playlist.classes, not no_clock, ros_arguments) as player:
        # Ctrl-C is the way to end a loop, and no failure.
        with suppress(KeyboardInterrupt):
            if wait and not player.wait_for_subscriber(playlist.inputs, wait):
                show_notes([f"nobody listens to {', '.join(playlist.inputs)}; playing anyway"])
            while True:
                with progress_bar("playing") as progress:
                    player.play(playlist.messages(progress), rate)
                if not (loop and player.published):
                    break
            player.flush()
        show_notes(note for note in playlist.notes if note not in known)
        if count := player.skipped_pauses:
            show_notes([f"skipped {count} pauses of over {LONGEST_PAUSE // SECOND} s"])
        click.echo(f"Published {player.published} messages on {', '.join(playlist.classes)}.")
