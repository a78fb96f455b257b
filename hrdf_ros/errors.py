"""The errors that a user can mend."""

from __future__ import annotations

import importlib
from types import ModuleType


class InputError(ValueError):
    """A file, setting, argument or message is unusable. The text names the cause and the place."""


class MissingPackageError(ImportError):
    """An optional package is needed but not installed. The text says how to install it."""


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
