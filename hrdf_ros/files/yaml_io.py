"""Read hand-edited YAML safely, and write YAML that people can edit.

A robot's nodes often share one params file. A YAML loader would refuse it for what rcl passes over:
repeated keys and anchors, several documents, and tags of any name. So values are built here from
the parser's events, and no tag can run code.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from hrdf_ros.errors import InputError, located
from hrdf_ros.files.atomic import atomic_file
from hrdf_ros.files.text import open_text
from hrdf_ros.files.words import printable

MAX_BYTES = 4_000_000
MAX_DEPTH = 200
MAX_VALUES = 500_000  # with every alias written out

_TAG = "tag:yaml.org,2002:"
# Numbers as people mean them: 1e-3 is a number, 010 is ten, and 1:30 is text.
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}$")
_FLOAT = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?$")
_WORDS = {
    **yaml.constructor.SafeConstructor.bool_values,
    **dict.fromkeys(("", "~", "null")),
    **{word: float(word.replace(".", "")) for word in (".inf", "+.inf", "-.inf", ".nan")},
}


class Entry(NamedTuple):
    """A key, its line, and its value: `Entries`, a list or a plain value."""

    key: str
    line: int
    value: Any


class Entries(tuple[Entry, ...]):
    """A mapping's entries in the order of the file. Any key may come again."""


def load_yaml(path: str | Path) -> Any:
    """Return the content of a file as dictionaries, lists and plain values; None if it is empty."""
    return _only(load_documents(path, MAX_BYTES), str(path))


def parse_yaml(text: str, place: str) -> Any:
    """Return the value of a text, as `load_yaml` does of a file."""
    return _only(_documents(text, place), place)


def load_documents(path: str | Path, limit: int) -> list[Any]:
    """Return each document of a file of at most so many bytes, with `Entries` for its mappings."""
    with open_text(path) as stream:
        if Path(path).stat().st_size > limit:
            cause = f"larger than the limit of {limit // 10**6} MB for YAML"
            raise InputError(cause, place=path)
        return _documents(stream.read(), str(path))


def _documents(text: str, place: str) -> list[Any]:
    # A web page has no-break spaces and minus signs of its own, and DOS ends a file with Ctrl-Z.
    tidy = text.replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a")
    try:
        return _Builder(tidy, place).documents()
    except InputError:
        if tidy == text:
            raise
        return _Builder(text, place).documents()  # A no-break space was meant as it stands.


def _only(documents: list[Any], place: str) -> Any:
    if len(documents) > 1:
        cause = f"holds {len(documents)} YAML documents"
        raise InputError(cause, place=place, hint="remove the '---' line")
    return _plain(documents[0], place) if documents else None


def _plain(value: Any, place: str) -> Any:
    if not isinstance(value, Entries):
        return [_plain(item, place) for item in value] if isinstance(value, list) else value
    lines: dict[str, int] = {}
    for key, line, _ in value:
        if key in lines:
            cause = f"{key}: this key is repeated (first on line {lines[key]})"
            raise InputError(cause, place=f"{place}, line {line}", hint="keep one")
        lines[key] = line
    return {key: _plain(item, place) for key, _, item in value}


class _Builder:
    """Builds the documents of one text, within the limits."""

    def __init__(self, text: str, place: str) -> None:
        self._events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._text, self._place = text, place
        self._anchors: dict[str, tuple[Any, int]] = {}  # each one's value, and its count of values
        self._values = 0

    def documents(self) -> list[Any]:
        try:
            found = [self._value(e, 0) for e in self._events if isinstance(e, yaml.NodeEvent)]
        except (yaml.YAMLError, ValueError) as error:
            raise error if isinstance(error, InputError) else self._explained(error) from None
        return [document for document in found if document is not None]

    def _value(self, event: Any, depth: int) -> Any:
        before = self._values
        self._values += 1
        if depth > MAX_DEPTH:
            raise self._error(event.start_mark, f"nested past the limit of {MAX_DEPTH} levels")
        if before > MAX_VALUES:
            cause = f"past the limit of {MAX_VALUES:,} values, aliases included"
            raise self._error(event.start_mark, cause)
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.style or event.tag == _TAG + "str"
            value = event.value if is_text else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._entries(depth + 1)
        else:
            return self._copy(event)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _entries(self, depth: int) -> Entries:
        entries: list[Entry] = []
        merged: dict[str, Entry] = {}
        for event in self._children():
            key = self._value(event, depth)
            key = event.value if isinstance(event, yaml.ScalarEvent) else type(key).__name__
            value = self._value(next(self._events), depth)
            sources = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(source, Entries) for source in sources):
                merged.update((e.key, e) for source in reversed(sources) for e in source)
            else:
                entries.append(Entry(key, event.start_mark.line + 1, value))
        own = {entry.key for entry in entries}
        return Entries([*(entry for entry in merged.values() if entry.key not in own), *entries])

    def _copy(self, alias: Any) -> Any:
        if alias.anchor not in self._anchors:
            cause = f"the alias *{alias.anchor} has no finished anchor above it"
            raise self._error(alias.start_mark, cause)
        value, count = self._anchors[alias.anchor]
        self._values += count
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _error(self, mark: Any, cause: str, hint: str = "") -> InputError:
        line = f", line {mark.line + 1}" if mark else ""
        return InputError(cause, place=self._place + line, hint=hint)

    def _explained(self, error: Exception) -> InputError:
        if not (isinstance(error, yaml.MarkedYAMLError) and (mark := error.problem_mark)):
            return self._error(None, f"not valid YAML: {str(error).splitlines()[0]}")
        if re.match(r" *\t", "".join(self._text.split("\n")[mark.line : mark.line + 1])):
            return self._error(mark, "not valid YAML: a tab in the indentation", "use spaces")
        cause, start = f"not valid YAML: {error.problem}", error.context_mark
        if error.context and start and start.line != mark.line:
            cause += f" ({error.context} from line {start.line + 1})"
        return self._error(mark, cause)


def _scalar(text: str) -> Any:
    if _FLOAT.match(text):
        return int(text) if _INTEGER.match(text) else float(text)
    return _WORDS.get(text.lower(), text)


class _Dumper(yaml.SafeDumper):
    """Writes lists of plain values on one line, and everything else as indented blocks."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> Any:
        flat = not any(isinstance(item, (list, tuple, dict)) for item in sequence)
        return super().represent_sequence(tag, sequence, flat)


# So that text which would be read as a number is put in quotes.
_Dumper.add_implicit_resolver(_TAG + "float", _FLOAT, list("-+.0123456789"))


def dump_yaml(path: str | Path, content: Any, comment: str = "") -> None:
    """Write plain Python values atomically, in their order, under an optional comment."""
    heading = "".join(
        f"# {printable(line)}".rstrip() + "\n" for line in comment.split("\n") if comment
    )
    body = yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10**6)
    data = (heading + body).encode(errors="replace")
    with located(path):
        if odd := re.search(r'"[^"\n]*(?<!\\)\\uDC[89A-F].*', body):
            raise InputError("YAML cannot hold a name that is not UTF-8", hint=f"rename {odd[0]}")
        if len(data) > MAX_BYTES:
            raise InputError(f"would pass the limit of {MAX_BYTES // 10**6} MB for YAML")
    with atomic_file(path) as stream:
        stream.write(data)
