"""Tell a file's format, and open text in whatever encoding an editor or a spreadsheet gave it."""

from __future__ import annotations

import codecs
import io
import os
import re
import zipfile
from contextlib import suppress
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
    (
        b"PK\x03\x04",
        "a zip file, and no whole .xlsx workbook",
        "unpack it, or save the sheet as CSV",
    ),
    (b"\xd0\xcf\x11\xe0", "an old or encrypted workbook", "save the sheet as CSV"),
    (b"\x1f\x8b", "compressed with gzip", "unpack it"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it"),
    (b"SQLite format 3", "a database or part of a bag", ""),
    (b"\x89MCAP", "a bag", ""),
    (b"#ROSBAG", "a bag", ""),
)
NMEA_SENTENCE = re.compile(r"\$([A-Z]{5},[^*$\r\n]*)(?:\*([0-9A-Fa-f]{2}))?")
_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
_CONTROLS = bytes(code for code in range(32) if code not in b"\t\n\f\r\x1a")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Digits are the same in every code page, and this one has the usual degree and micro signs."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("hrdf_windows_1252", _as_windows_1252)


def first_bytes(path: str | Path) -> bytes:
    """Return the start of a file, or say why it cannot be read."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError("this is a folder, not a file", place=path)
        if file.exists() and not file.is_file():
            raise InputError(
                "this is a pipe or a device", place=path, hint="save its content to a file"
            )
        with file.open("rb") as stream:
            return stream.read(4096)
    except FileNotFoundError:
        raise InputError("no such file", place=path) from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}", place=path) from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{str(path)!r}: not a file name: {error}") from error


def file_format(path: str | Path, most_unpacked: int) -> str:
    """Tell ``numpy``, ``workbook``, ``nmea``, ``json`` and ``text`` apart, mostly by content."""
    start = first_bytes(path)
    if start.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > most_unpacked:
                raise InputError(
                    f"unpacked, it would pass the limit of {most_unpacked // 10**9} GB",
                    place=path,
                    hint="save it as .npy or CSV, which are read a part at a time",
                )
            if "xl/workbook.xml" in archive.namelist():
                return "workbook"
    if start.startswith(b"\x93NUMPY") or (start.startswith(b"PK") and b".npy" in start[:300]):
        return "numpy"
    with open_text(path) as stream:
        text = stream.read(2000)
    if 2 * len(NMEA_SENTENCE.findall(text)) > text.count("\n"):
        return "nmea"
    has_objects = re.match(r'\s*\[?\s*\{\s*"', text)
    return "json" if has_objects or Path(path).suffix.lower() in _JSON_SUFFIXES else "text"


def share_read(stream: io.TextIOWrapper) -> float:
    """Return how much of an open file has been read, from 0 to 1."""
    return os.lseek(stream.fileno(), 0, os.SEEK_CUR) / max(os.fstat(stream.fileno()).st_size, 1)


def open_text(path: str | Path) -> io.TextIOWrapper:
    """Open a file for reading, with its byte-order mark removed and every line end as ``\\n``."""
    encoding = _encoding(path, first_bytes(path))
    errors = "hrdf_windows_1252" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(Path(path).open("rb"), encoding=encoding, errors=errors)


def _encoding(path: str | Path, start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for magic, what, hint in _BINARY:
        if start.startswith(magic):
            raise InputError(f"not a text file: it is {what}", place=path, hint=hint)
    # In UTF-16 without a mark, every other byte of digits and Latin letters is zero.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    # A logger that lost power leaves a few zero bytes; a tenth of random bytes are controls.
    text = start.rstrip(b"\0")
    if len(text) - len(text.translate(None, _CONTROLS)) > len(text) / 20:
        raise InputError("not a text file", place=path)
    return "utf-8"
