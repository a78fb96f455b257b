"""The ``hrdf`` command: finds a subcommand, runs it, and turns failures into one line."""

from __future__ import annotations

import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from hrdf_ros.errors import InputError, MissingPackageError

# The summaries stand here so that the list of commands loads none of them.
COMMANDS = {
    "simulate": "Write a simulated scenario as a CSV file or a bag.",
    "learn": "Learn the noise from a recording, and write a ready params file.",
    "filter": "Run the tracker over a recording.",
    "plot": "Draw samples, a density or a run.",
    "reapproximate": "Reduce samples to a noise set of a few points.",
    "play": "Publish a recording on ROS topics, with /clock.",
}
_INTERRUPTED = 128 + signal.SIGINT


class _Commands(click.Group):
    """Loads ``hrdf_ros/cli/NAME.py:command`` when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            command: click.Command = importlib.import_module(f"hrdf_ros.cli.{cmd_name}").command
            return command
        if ctx.resilient_parsing:
            return None
        import difflib

        close = difflib.get_close_matches(cmd_name, COMMANDS, n=1)
        ctx.fail(f"No such command {cmd_name!r}." + (f" Did you mean {close[0]}?" if close else ""))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except (KeyboardInterrupt, Exception) as error:
            if _is_interruption(error):
                click.echo("Interrupted.", err=True)
                ctx.exit(_INTERRUPTED)
            if os.environ.get("HRDF_DEBUG"):
                raise
            raise click.ClickException(_describe(error)) from error


def _is_interruption(error: BaseException | None) -> bool:
    """Ctrl-C within an import can come out wrapped in another error."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _describe(error: BaseException) -> str:
    if isinstance(error, (InputError, MissingPackageError)):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "not enough memory"
    return (
        f"internal error: {type(error).__name__}: {error} "
        "(run it again with HRDF_DEBUG=1 for the details to report)"
    )


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="hrdf_ros", message="hrdf %(version)s")
def hrdf() -> None:
    """Track a direction or an orientation under noise of any shape.

    \b
    Example, from a recording to a tuned filter:
      hrdf simulate -o recording.csv
      hrdf learn recording.csv -o tuned
      hrdf filter recording.csv --config tuned/params.yaml -o run.csv
      hrdf plot run.csv -o run.png

    Each command has its own --help.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit."""
    # The arrays are small, so more BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Unwind on these as on Ctrl-C, so that no half-written output stays behind.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) != signal.SIG_IGN:  # as under nohup
            signal.signal(ending, lambda number, _: sys.exit(128 + number))
    if sys.stderr is None:  # It is closed, and older click cannot write to None.
        sys.stderr = open(os.devnull, "w", encoding="utf-8")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every locale has the signs ° and √.
    hrdf.main(arguments, prog_name="hrdf")


if __name__ == "__main__":
    main()
