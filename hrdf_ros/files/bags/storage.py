"""What the storage formats share: their channels, their faults, and the temporary folder."""

from __future__ import annotations

import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Protocol

from hrdf_ros.errors import InputError


class DamageError(Exception):
    """Data is not what its format promises."""


class Channel(NamedTuple):
    """A topic as one storage file declares it. ROS's encodings are "cdr" and "ros1"."""

    topic: str
    type: str
    encoding: str
    definition: str


class Storage(Protocol):
    """One file of a bag. Its channels, and how many messages each has, go by their numbers."""

    channels: dict[int, Channel]
    counts: dict[int, int]

    @property
    def problems(self) -> list[str]:
        """Return what was found wrong with the file so far."""

    def messages(self, channels: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        """Yield the time, channel and bytes of these channels' messages, in the order of time."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a new temporary folder, and remove it at the end."""
    with writing_in(None):
        folder = tempfile.TemporaryDirectory(prefix="hrdf-")
    with folder as name:
        yield Path(name)


@contextmanager
def writing_in(scratch: Path | None) -> Iterator[None]:
    """Blame the temporary folder for a write that fails."""
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        cause = getattr(error, "strerror", None) or error
        place = f" {scratch.parent}" if scratch else ""
        raise InputError(
            f"the temporary folder{place} is full or cannot be written ({cause})",
            hint="make room, or name another folder in TMPDIR",
        ) from error
