"""Run the steps of the set-up with one line each on standard error."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from tools.project import ROOT, BuildError

SHOWN_LINES = 60


def say(text: str, end: str = "\n") -> None:
    print(text, end=end, file=sys.stderr, flush=True)


@contextmanager
def step(
    title: str, command: Sequence[str | Path], variables: Mapping[str, str], advice: str
) -> Iterator[None]:
    """Start a command, and wait for it when the block ends, with a dot every two seconds.

    Its output is shown only if it fails. An exception in the block ends it.
    """
    start = time.monotonic()
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(
            command, cwd=ROOT, env=variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        ) as process,
    ):
        try:
            yield
            say(f"run: {title} ", end="")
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
