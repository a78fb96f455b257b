"""Where a recording or a run is written, and in which form."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from hrdf_ros.errors import InputError
from hrdf_ros.files.atomic import is_device

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_BARE_STORAGE = {".db3": "sqlite3", ".mcap": "mcap"}
# A folder of such a name would pass for a file of that format.
_OTHER_SUFFIXES = ".bag .npy .npz .xlsx .xls .json .yaml .yml .png .svg .pdf .gz .zstd"


@dataclass(frozen=True)
class Destination:
    """An output. Make it with `choose`, which checks it.

    Attributes:
        path: The file or folder.
        storage: ``"csv"``, or a bag's ``"sqlite3"`` or ``"mcap"``.
        compress: Whether a bag is compressed with zstd.
        split: The seconds in each of a bag's files; None keeps it in one.
    """

    path: Path
    storage: str
    compress: bool = False
    split: float | None = None

    @classmethod
    def choose(
        cls,
        path: str | Path,
        storage: str | None = None,
        compress: bool = False,
        split: float | None = None,
    ) -> Destination:
        """Take the form that the name asks for: a table, a bag's bare file, or else its folder."""
        path = Path("/dev/stdout" if str(path) == "-" else path)
        suffix = path.suffix.lower()
        if suffix in _TABLE_SUFFIXES or is_device(path):
            if storage or compress or split:
                raise InputError(f"{path}: --storage, --compress and --split are for bags")
            return cls(path, "csv")
        if suffix in _OTHER_SUFFIXES.split():
            raise InputError(
                f"cannot write {suffix}",
                place=path,
                hint="end the name in .csv, .mcap or .db3, or name a folder for a bag",
            )
        bare = _BARE_STORAGE.get(suffix)
        if bare is None and path.is_file():
            raise InputError(f"{path}: is a file, but this name asks for a bag's folder")
        if bare and storage not in (None, bare):
            raise InputError(f"{path}: a {suffix} file cannot have --storage {storage}")
        if bare and (split or (compress and bare == "sqlite3")):
            flag = "--split" if split else "--compress"
            raise InputError(
                f"{flag} needs a bag's folder", place=path, hint=f"leave out the {suffix}"
            )
        return cls(path, bare or storage or "sqlite3", compress, split)

    @property
    def is_bare(self) -> bool:
        """Tell whether a bag is one file, without a folder and its metadata."""
        return self.path.suffix.lower() in _BARE_STORAGE

    @property
    def is_stream(self) -> bool:
        """Tell whether it may be standard output, which a report must then keep out of."""
        return is_device(self.path)
