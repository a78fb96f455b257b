"""Which storage files a bag consists of."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

from hrdf_ros.errors import InputError
from hrdf_ros.files.yaml_io import load_yaml

METADATA = "metadata.yaml"
# ROS 1's recorder adds `.active` until it closes a file.
BAG_FILE = re.compile(r"\.(db3|mcap|bag)(\.zstd?|\.active)?$", re.IGNORECASE)
_SIGNATURES = {b"SQLite format 3": ".db3", b"\x89MCAP": ".mcap", b"#ROSBAG": ".bag"}


class Listing(NamedTuple):
    """A bag's files in order, what was assumed, and how many messages its metadata promises."""

    files: list[Path]
    notes: list[str]
    messages: int = 0


def is_bag(path: str | Path) -> bool:
    """Tell whether a recording is a bag and not a table, by its name or its first bytes."""
    path = Path(path)
    if path.is_dir():
        return bool(bag_files(path)) or (path / METADATA).exists() or not any(path.iterdir())
    is_named = path.name == METADATA or bool(BAG_FILE.search(path.name))
    return is_named or (path.is_file() and storage_suffix(path) is not None)


def storage_suffix(file: Path) -> str | None:
    """Return the suffix that suits a storage file's first bytes, if any does."""
    with file.open("rb") as stream:
        head = stream.read(16)
    return next((suffix for mark, suffix in _SIGNATURES.items() if head.startswith(mark)), None)


def list_bag(path: Path) -> Listing:
    """List the bag that a file, a folder or a ``metadata.yaml`` stands for."""
    if not path.exists():
        raise InputError("no such file or folder", place=path)
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        return Listing([path], [])
    files = _storage_files(path)
    is_one_bag = len(set(map(_series, files))) == 1
    problem = f"{path}: no {METADATA}"
    if (path / METADATA).is_file():
        try:
            information = _information(path / METADATA)
        except InputError as error:
            if not is_one_bag:
                raise
            problem = f"{error.place}: {error.cause}"
        else:
            return _listed(path, information, files)
    if is_one_bag:
        return Listing(files, [f"{problem}; reading its files in the order of names"])
    bags = sorted(files + [file.parent for file in path.glob(f"*/{METADATA}")])
    if len(bags) == 1:
        inner = list_bag(bags[0])
        return inner._replace(
            notes=[f"{path}: reading the bag {bags[0].name} inside it", *inner.notes]
        )
    if bags:
        names = ", ".join(bag.name for bag in bags)
        raise InputError(f"holds several bags ({names})", place=path, hint="name one of them")
    raise InputError(f"this folder has no {METADATA}, no bag and no table", place=path)


def bag_files(path: Path) -> list[Path]:
    """Return the storage files that a bag's folder or metadata stands for. They may be links."""
    if path.name == METADATA:
        path = path.parent
    return [file for file in (*path.glob("*"), *path.glob("*/*")) if BAG_FILE.search(file.name)]


def _storage_files(folder: Path) -> list[Path]:
    files = {file for file in folder.iterdir() if file.is_file() and BAG_FILE.search(file.name)}
    # A recorder removes a file only once it has packed it, so the packed twin may be unfinished.
    return sorted((file for file in files if file.with_suffix("") not in files), key=_natural_order)


def _information(metadata: Path) -> dict[str, Any]:
    content = load_yaml(metadata)
    information = content.get("rosbag2_bagfile_information") if isinstance(content, dict) else None
    names = information.get("relative_file_paths") if isinstance(information, dict) else None
    if not isinstance(information, dict) or not isinstance(names, list) or not names:
        hint = "`ros2 bag reindex` writes it anew"
        raise InputError("lists no files", place=metadata, hint=hint)
    return information


def _listed(folder: Path, information: dict[str, Any], present: list[Path]) -> Listing:
    files = []
    for name in information["relative_file_paths"]:
        # Up to version 3, each path begins with the name that the folder had when it was recorded.
        file = folder / re.split(r"[/\\]", str(name))[-1]
        if not file.is_file():
            if file.with_suffix("") not in present:  # It may have been unpacked by hand.
                raise InputError(
                    f"lists {file.name}, which is missing",
                    place=folder / METADATA,
                    hint=f"without {METADATA}, the files that are there would be read",
                )
            file = file.with_suffix("")
        files.append(file)
    last = max(map(_natural_order, files))
    later = [f for f in present if _series(f) == _series(files[-1]) and _natural_order(f) > last]
    notes = [f"{file}: {METADATA} was written before it; reading it too" for file in later]
    count = information.get("message_count")
    return Listing(files + later, notes, count if isinstance(count, int) else 0)


def _series(file: Path) -> str:
    return re.sub(r"\d+", "", file.name.split(".")[0])


def _natural_order(file: Path) -> list[str]:
    return [part.zfill(20) for part in re.split(r"(\d+)", BAG_FILE.sub("", file.name))]
