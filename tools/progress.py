"""Run the steps of the set-up with one line each on standard error."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from tools.project import ROOT, BuildError

SHOWN_LINES = 60


def say(text: str, end: str = "\n") -> None:
    print(text, end=end, file=sys.stderr, flush=True)


def step(
    title: str, command: Sequence[str | Path], variables: Mapping[str, str], advice: str
) -> None:
    """Run a command, with a dot every two seconds. Its output is shown only if it fails."""
    say(f"run: {title} ", end="")
    start = time.monotonic()
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(
            command, cwd=ROOT, env=variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        ) as process,
    ):
        try:
            while not _has_ended(process):
                say(".", end="")
        finally:
            process.terminate()
        if process.returncode != 0:
            log.seek(0)
            say(" failed\n" + "".join(log.readlines()[-SHOWN_LINES:]))
            raise BuildError(f"{title} failed; {advice}")
    say(f" {time.monotonic() - start:.0f} s")


def _has_ended(process: subprocess.Popen[bytes]) -> bool:
    try:
        process.wait(timeout=2)
    except subprocess.TimeoutExpired:
        return False
    return True
