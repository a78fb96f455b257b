"""The temporary folder, in which bags are unpacked and mended."""

from __future__ import annotations

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hrdf_ros.errors import InputError


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A new folder that is removed at the end."""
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
            f"the temporary folder{place} is full or cannot be written ({cause}); "
            "make room, or name another folder in TMPDIR"
        ) from error
