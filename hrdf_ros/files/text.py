"""Open a text file in whatever encoding an editor or a spreadsheet gave it."""

from __future__ import annotations

import codecs
import io
from pathlib import Path

from hrdf_ros.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY = (
    (b"PK\x03\x04", "a workbook or a zip archive; save the sheet as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "a workbook; save the sheet as CSV"),
    (b"\x1f\x8b", "compressed with gzip; unpack it"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it"),
    (b"SQLite format 3", "a database or part of a bag"),
    (b"\x89MCAP", "a bag"),
    (b"#ROSBAG", "a bag"),
)
_CONTROLS = bytes(code for code in range(32) if code not in b"\t\n\f\r\x1a")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Digits are the same in every code page, and this one has the usual degree and micro signs."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("hrdf_windows_1252", _as_windows_1252)


def first_bytes(path: str | Path) -> bytes:
    """The start of a file, or a one-line reason why it cannot be read."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        if file.exists() and not file.is_file():
            raise InputError(f"{path}: this is a pipe or a device; save its content to a file")
        with file.open("rb") as stream:
            return stream.read(4096)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{str(path)!r}: not a file name: {error}") from error


def open_text(path: str | Path) -> io.TextIOWrapper:
    """Open a file for reading, with its byte-order mark removed and every line end as ``\\n``."""
    encoding = _encoding(path, first_bytes(path))
    errors = "hrdf_windows_1252" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(Path(path).open("rb"), encoding=encoding, errors=errors)


def _encoding(path: str | Path, start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for magic, what in _BINARY:
        if start.startswith(magic):
            raise InputError(f"{path}: not a text file: it is {what}")
    # In UTF-16 without a mark, every other byte of digits and Latin letters is zero.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    # A logger that lost power leaves a few zero bytes; a tenth of random bytes are controls.
    text = start.rstrip(b"\0")
    if len(text) - len(text.translate(None, _CONTROLS)) > len(text) / 20:
        raise InputError(f"{path}: not a text file")
    return "utf-8"
