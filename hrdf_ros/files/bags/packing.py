"""Unpack compressed data as far as it goes, within a limit."""

from __future__ import annotations

import bz2
import io
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any, BinaryIO

from hrdf_ros.errors import InputError, require

ZSTD = b"\x28\xb5\x2f\xfd"
# Sensor data packs 2 to 20 times. The floor lets a blank image or map pass.
MAX_RATIO = 1000
ALWAYS_ALLOWED = 128_000_000
_PIECE = 1 << 17  # a zstd block


class LimitError(InputError):
    """Data unpacks to more than any recording would."""


class DamageError(Exception):
    """Data is not what its format promises."""


def pieces(packed: BinaryIO, size: int, method: str) -> Iterator[bytes]:
    """What ``size`` packed bytes hold. Ends with EOFError if they are cut, or with DamageError."""
    room = max(ALWAYS_ALLOWED, MAX_RATIO * size)
    with _opened(packed, method) as stream:
        while True:
            try:
                piece = stream.read1(_PIECE)
            except (_zstd().ZstdError, RuntimeError, OSError) as error:  # zstd's, lz4's and bz2's
                raise DamageError(f"its {method} data is damaged") from error
            if not piece:
                return
            room -= len(piece)
            if room < 0:
                raise LimitError(
                    f"{size:,} bytes of {method} unpack to more than the limit, which is "
                    f"{MAX_RATIO:,} times their size or {ALWAYS_ALLOWED // 10**6} MB"
                )
            yield piece


def unpacked(data: bytes, method: str, *, may_be_cut: bool = False) -> bytes:
    """All of `pieces`."""
    found = []
    try:
        for piece in pieces(io.BytesIO(data), len(data), method):
            found.append(piece)
    except EOFError as error:
        if not may_be_cut:
            raise DamageError(f"its {method} data is cut short") from error
    return b"".join(found)


def _opened(packed: BinaryIO, method: str) -> Any:
    if method == "zstd":
        return _zstd().open(packed)
    if method == "lz4":
        return require("lz4.frame").open(packed)
    if method == "bz2":
        return bz2.open(packed)
    raise DamageError(f"its compression {method[:20]!r} is unknown")


def _zstd() -> ModuleType:
    return require("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
