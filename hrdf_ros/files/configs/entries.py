"""A params file as rcl sees it: a stream of entries, in which any key may come again.

A robot's nodes often share one file. A YAML loader would refuse it for what rcl passes over:
repeated keys and anchors, several documents, and tags of any name.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from hrdf_ros.errors import InputError
from hrdf_ros.files import yaml_io

# Wider than for our own files: another node's section may hold a whole map or robot description.
MAX_BYTES = 32_000_000
MAX_DEPTH = 200


class Entry(NamedTuple):
    """A key, its line, and its value: a `Block`, a list or a plain value."""

    key: str
    line: int
    value: Any


class Block(tuple[Entry, ...]):
    """A mapping's entries, in the order of the file."""


def load_documents(path: Path) -> list[Any]:
    """The value of each document in a file."""
    text, place = yaml_io.read_yaml(path, MAX_BYTES), str(path)
    tidy = yaml_io.tidied(text)
    try:
        return _Builder(tidy, place).documents()
    except InputError:
        if tidy == text:
            raise
        return _Builder(text, place).documents()  # A no-break space was meant as it stands.


class _Builder:
    def __init__(self, text: str, place: str) -> None:
        self._events = yaml_io.events(text, place)
        self._place = place
        self._anchors: dict[str, tuple[Any, int]] = {}  # each one's value, and its count of values
        self._values = self._copies = 0

    def documents(self) -> list[Any]:
        return [self._value(e, 0) for e in self._events if isinstance(e, yaml.NodeEvent)]

    def _value(self, event: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise self._error(event, f"nested past the limit of {MAX_DEPTH} levels")
        if isinstance(event, yaml.AliasEvent):
            return self._copy(event)
        before = self._values
        self._values += 1
        if isinstance(event, yaml.ScalarEvent):
            value = yaml_io.scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._block(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _block(self, depth: int) -> Block:
        entries: list[Entry] = []
        merged: dict[str, Entry] = {}
        for event in self._children():
            key = self._value(event, depth)
            key = event.value if isinstance(event, yaml.ScalarEvent) else type(key).__name__
            value = self._value(next(self._events), depth)
            sources = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(source, Block) for source in sources):
                merged.update((e.key, e) for source in reversed(sources) for e in source)
            else:
                entries.append(Entry(key, event.start_mark.line + 1, value))
        own = {entry.key for entry in entries}
        return Block([*(entry for entry in merged.values() if entry.key not in own), *entries])

    def _copy(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"the alias *{event.anchor} has no finished anchor above it")
        value, count = self._anchors[event.anchor]
        self._values += count
        self._copies += count
        if self._copies > yaml_io.MAX_VALUES:
            raise self._error(event, f"aliases pass the limit of {yaml_io.MAX_VALUES:,} values")
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._place}, line {event.start_mark.line + 1}: {cause}")
