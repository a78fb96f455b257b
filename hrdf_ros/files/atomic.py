"""Write outputs whole or not at all, and never over an input."""

from __future__ import annotations

import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from hrdf_ros.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/([0-9]{1,9})|/dev/std(out|err)")


def is_device(path: Path) -> bool:
    """Tell whether a name is one such as ``/dev/stdout``, wherever that leads."""
    return path.parent in (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))


def check_output(output: str | Path, *inputs: str | Path | None) -> None:
    """Refuse, before the work, an output that cannot be written or would harm an input.

    That is one which is an input under any name, holds one, or lies in an input folder.
    """
    target = Path(os.path.realpath(output))
    if any(parent.is_file() for parent in target.parents):
        raise _refused(output, "cannot write here: part of the path is a file")
    for name in inputs:
        if name is None or not os.path.exists(name):
            continue
        source = Path(os.path.realpath(name))
        if target.exists() and target.samefile(source):
            raise _refused(output, "this would overwrite the input")
        if target in source.parents:
            raise _refused(output, f"this folder holds the input {name}")
        if source in target.parents:
            raise _refused(output, f"this lies inside the input {name}")


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path of the same name; a file or folder made there becomes ``path``.

    If the block raises, ``path`` stays as it was. Missing parent folders are made. An existing
    file is replaced, but a folder with something in it never is. A device or a pipe, such as
    ``/dev/stdout``, cannot be replaced, so it is yielded itself.
    """
    given = Path(path)
    # Standard output may lead to a plain file, which its opener would lose if it were replaced.
    if given.exists() and not given.is_dir() and (is_device(given) or not given.is_file()):
        yield given
        return
    target = Path(os.path.realpath(given))
    try:
        if target.is_dir() and any(target.iterdir()):
            raise _refused(path, "this is a folder with files in it")
        target.parent.mkdir(parents=True, exist_ok=True)
        # Beside the target, because a rename is atomic only within one file system.
        scratch = Path(tempfile.mkdtemp(prefix=".hrdf-", dir=target.parent))
    except OSError as error:
        raise _unwritable(path, error) from error
    try:
        draft = scratch / given.name
        yield draft
        try:
            _commit(draft, target)
        except OSError as error:
            raise _unwritable(path, error) from error
    except OSError as error:
        # The block may read an input too, but these errors come only from writing.
        if error.errno in _NO_ROOM:
            raise _unwritable(path, error) from error
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def atomic_file(path: str | Path) -> Iterator[BinaryIO]:
    """Yield a file that becomes ``path``, as `atomic_path` does, or a stream that it names."""
    # Opened anew, such a name would get a position of its own, and `2>&1` would write over it.
    inherited = _DESCRIPTOR.fullmatch(str(path))
    if not inherited:
        with atomic_path(path) as draft, draft.open("ab") as file:
            yield file
        return
    try:
        with open(int(inherited[1] or 1 + (inherited[2] == "err")), "wb", closefd=False) as stream:
            yield stream
    except OSError as error:
        if error.errno in (*_NO_ROOM, errno.EBADF):
            raise _unwritable(path, error) from error
        raise


def _commit(draft: Path, target: Path) -> None:
    if draft.is_file():
        # Without this, a power cut can leave the new name on an empty file.
        with draft.open("rb") as stream:
            os.fsync(stream.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
    os.replace(draft, target)


def _refused(output: str | Path, cause: str) -> InputError:
    return InputError(cause, place=output, hint="choose another output")


def _unwritable(path: str | Path, error: OSError) -> InputError:
    cause = "part of the path is a file" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"cannot write here: {cause}", place=path)
