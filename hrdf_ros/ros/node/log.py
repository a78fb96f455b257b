"""Logging that a stream of bad messages cannot flood."""

from __future__ import annotations

import math
import time
from collections.abc import Hashable
from typing import Any

QUIET_SECONDS = 5.0


class Log:
    """A node's logger. Lines that share a key appear at most once in `QUIET_SECONDS`.

    rclpy's own throttle works per line of code, so one cause would hide another, and it walks the
    stack even for a line that it then drops.
    """

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._last_shown: dict[Hashable, float] = {}

    def info(self, text: str, key: Hashable = None) -> None:
        if self._due(key):
            self._logger.info(text)

    def warning(self, text: str, key: Hashable = None) -> None:
        if self._due(key):
            self._logger.warning(text)

    def error(self, text: str, key: Hashable = None) -> None:
        if self._due(key):
            self._logger.error(text)

    def _due(self, key: Hashable) -> bool:
        if key is None:
            return True
        now = time.monotonic()
        if now - self._last_shown.get(key, -math.inf) < QUIET_SECONDS:
            return False
        self._last_shown[key] = now
        return True
