"""What a user can say about a table that the table does not say itself."""

from __future__ import annotations

import shlex
from dataclasses import dataclass

from hrdf_ros.errors import InputError

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


@dataclass(frozen=True)
class TableOptions:
    """The table flags. Whatever is left unset is taken from the file, where that is safe."""

    columns: tuple[str, ...] = ()  # NAME or ROLE=NAME; a name may be a number from 1
    angle_unit: str | None = None  # rad or deg
    quaternion_order: str | None = None  # xyzw or wxyz, for components without such names
    time_unit: str | None = None  # a key of NANOSECONDS
    rate: float | None = None  # rows a second, in place of a time column
    date_order: str | None = None  # dmy or mdy
    time_zone: str | None = None  # of dates that state none
    more_files: tuple[str, ...] = ()  # the other sensors of an IMU that has a file for each
    where: tuple[str, ...] = ()  # NAME=VALUE; several values of one column are alternatives

    def __or__(self, later: TableOptions) -> TableOptions:
        """Join two, as on one command line."""
        merged = {name: value or vars(self)[name] for name, value in vars(later).items()}
        lists = {"columns": self.columns + later.columns, "where": self.where + later.where}
        return TableOptions(**{**merged, **lists})

    def flags(self) -> list[str]:
        """Return the words of a command line that answer an `UnclearError` in this way."""
        values = {
            "--columns": ",".join(self.columns),
            "--quaternion-order": self.quaternion_order,
            "--time-unit": self.time_unit,
            "--date-order": self.date_order,
            "--sample-rate": self.rate and f"{self.rate:g}",
        }
        unit = {"deg": ["--degrees"], "rad": ["--radians"]}.get(self.angle_unit or "", [])
        pairs = [*values.items(), *(("--where", entry) for entry in self.where)]
        return [word for flag, value in pairs if value for word in (flag, value)] + unit

    def __str__(self) -> str:
        return shlex.join(self.flags())


class UnclearError(InputError):
    """A question, with flags that may answer it. Those that work replace its hint."""

    def __init__(self, cause: str, *answers: TableOptions, hint: str = "") -> None:
        super().__init__(cause, hint=hint)
        self.answers = answers
