"""Unpack compressed data as far as it goes, within a limit."""

from __future__ import annotations

import bz2
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

from hrdf_ros.errors import InputError, require
from hrdf_ros.files.bags.storage import DamageError, writing_in

ZSTD = b"\x28\xb5\x2f\xfd"
# Sensor data packs 2 to 20 times. The floor lets a blank image or map pass.
MAX_RATIO = 1000
ALWAYS_ALLOWED = 128_000_000
_PIECE = 1 << 17  # a zstd block


def _pieces(packed: BinaryIO, size: int, method: str, hint: str = "") -> Iterator[bytes]:
    """Yield what ``size`` packed bytes hold. Raise EOFError if they are cut, or DamageError."""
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
                raise InputError(
                    f"{size:,} bytes of {method} unpack to more than the limit, which is "
                    f"{MAX_RATIO:,} times their size or {ALWAYS_ALLOWED // 10**6} MB",
                    hint=hint,
                )
            yield piece


def unpacked(data: bytes, method: str, *, may_be_cut: bool = False) -> bytes:
    """Return what a chunk or a message holds."""
    found = []
    try:
        for piece in _pieces(io.BytesIO(data), len(data), method):
            found.append(piece)
    except EOFError as error:
        if not may_be_cut:
            raise DamageError(f"its {method} data is cut short") from error
    return b"".join(found)


def unpack_file(packed: Path, plain: Path) -> bool:
    """Unpack a zstd file into the temporary folder, and tell whether it was whole."""
    hint = "if it is a real bag, unpack it with `zstd -d`"
    with packed.open("rb") as source, writing_in(plain.parent), plain.open("wb") as target:
        try:
            target.writelines(_pieces(source, packed.stat().st_size, "zstd", hint))
        except EOFError:
            return False
    return True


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
