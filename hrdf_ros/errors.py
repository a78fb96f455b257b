"""The errors that a user can mend."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """A file, setting, argument or message is unusable.

    Its text is "place: cause; hint". The three are kept apart, so that a caller who knows a better
    place or hint raises a new error from the parts, and never edits the text.

    Attributes:
        cause: What is wrong.
        place: The file, row or parameter where it is wrong, if the cause does not say.
        hint: What the user can do about it, if anything.
    """

    def __init__(self, *args: object, place: object = "", hint: str = "") -> None:
        super().__init__(*args)
        self.cause, self.place, self.hint = super().__str__(), str(place), hint

    def __str__(self) -> str:
        return with_hint(f"{self.place}: {self.cause}" if self.place else self.cause, self.hint)

    def within(self, place: object) -> InputError:
        """Return this error with a wider place, such as its file, before its own."""
        is_within = f"{self.place}/".startswith((f"{place}/", f"{place}:"))  # as a folder's file is
        places = filter(None, ("" if is_within else str(place), self.place))
        return InputError(self.cause, place=": ".join(places), hint=self.hint)


class MissingPackageError(ImportError):
    """An optional package is needed but not installed. The text says how to install it."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a wider place before that of any InputError which the block raises."""
    try:
        yield
    except InputError as error:
        raise error.within(place) from error.__cause__


def with_hint(cause: str, hint: str) -> str:
    """Join a cause and its hint, if it has one, into the line that the user reads."""
    return f"{cause}; {hint}" if hint else cause


def require(module: str) -> ModuleType:
    """Import an optional module, or say how to install its package."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingPackageError(
            f"this needs the package {package} ({error}); "
            f"install it with: python3 -m pip install {package}"
        ) from error
