"""Wording that messages and labels share."""

from __future__ import annotations

import re


def counted(count: int, noun: str) -> str:
    """Spell a count with its noun: ``1 row``, or ``1,200 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """Escape control characters, and the bytes of a name that is not UTF-8."""
    text = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) & 0xFF:02x}", text)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
