"""What the sections of a params file give to one node."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hrdf_ros.errors import InputError, located
from hrdf_ros.files.paths import resolve
from hrdf_ros.files.yaml_io import MAX_DEPTH, Entries, Entry, load_documents
from hrdf_ros.settings.checked import parameters
from hrdf_ros.settings.parameter import suggestion

_MARK = "ros__parameters"
_HOW_TO_BEGIN = f"it should begin '/**:', '  {_MARK}:'"
_MAX_BYTES = 32_000_000  # Another node's section may hold a whole robot description.
_MAX_PARAMETERS = 5000  # for this node; each unknown one costs a search for what was meant


class Section(NamedTuple):
    """A `ros__parameters` entry, and the node name or pattern that it is for."""

    pattern: str
    entry: Entry


def read_sections(path: str | Path, node: str | None) -> tuple[dict[str, Any], list[str]]:
    """Return the flat parameters for a node, and warnings about them.

    Args:
        path: The file, or a `package://` address.
        node: The node's full name, such as `/robot/hrdf`. A node takes whatever rcl would. Offline
            there is no name: it is that of the file's only named section for a tracker, or else
            `hrdf`; and an empty file or a key that is repeated in one section is an error.
    """
    documents = load_documents(resolve(path), _MAX_BYTES)
    with located(path):
        sections = _all_sections(documents)
        if not sections and not (node and all(isinstance(each, Entries) for each in documents)):
            raise InputError("holds no parameters", hint=_HOW_TO_BEGIN)
        name = node or _offline_name(sections)
    warnings: list[str] = []
    by_pattern: dict[str, dict[str, Any]] = {}  # rcl joins a pattern's sections at the first
    for pattern, entry in sections:
        if _matches(pattern, name):
            values, repeats = _flattened(entry, path)
            if repeats and not node:
                raise InputError(repeats[0], hint="keep one")
            warnings += [f"{repeat}; the last one is used" for repeat in repeats]
            by_pattern.setdefault(pattern, {}).update(values)
    given = [(key, pattern) for pattern, values in by_pattern.items() for key in values]
    last = dict(given)
    chosen = dict(sorted(given, key=lambda item: "*" not in item[1]))
    values = {key: by_pattern[pattern][key] for key, pattern in chosen.items()}
    warnings += [
        f"{path}: {key}: {values[key]} under {chosen[key]} is used, as a section that names the "
        f"node wins here; other ROS nodes would take {by_pattern[pattern][key]} from the later "
        f"{pattern}"
        for key, pattern in last.items()
        if pattern != chosen[key] and by_pattern[pattern][key] != values[key]
    ]
    return values, warnings


def _all_sections(documents: list[Any]) -> list[Section]:
    top = Entries(entry for each in documents if isinstance(each, Entries) for entry in each)
    found = list(_walk(top, ()))
    sections = [Section(_pattern(keys), entry) for keys, entry in found if _is_mark(entry)]
    strays = [(*keys, entry.key) for keys, entry in found if not _is_mark(entry)]
    if not sections and {"points", "format"} <= {entry.key for entry in top}:
        raise InputError("is a noise set, not a params file", hint="name it in motion.noise_file")
    marked = {keys[:1] for keys, entry in found if _is_mark(entry)}
    for keys in strays:
        for key in keys:
            if key.lower().startswith("ros") and suggestion(key.lower(), [_MARK]):
                raise InputError(f"should be {_MARK}, with two underscores", place=key)
        if sections and (len(keys) == 1 or keys[:1] in marked):
            raise InputError(f"stands outside {_MARK}", place=keys[-1], hint="indent it further")
        if sections or keys[0].startswith("/") or keys[0] == "hrdf":
            raise InputError(f"needs a line '{_MARK}:' under it, indented", place=keys[0])
    return [Section("/**", Entry(_MARK, 1, top))] if strays else sections


def _walk(block: Entries, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Entry]]:
    """Yield each section, and each value that stands in none, behind the keys that lead to it."""
    for entry in block:
        if isinstance(entry.value, Entries) and not _is_mark(entry) and len(keys) < MAX_DEPTH:
            yield from _walk(entry.value, (*keys, entry.key))
        else:
            yield keys, entry


def _is_mark(entry: Entry) -> bool:
    return entry.key.startswith(_MARK)  # as in rcl


def _pattern(keys: tuple[str, ...]) -> str:
    return "".join(f"/{key.strip('/')}" for key in keys if key.strip("/")) or "/**"


def _flattened(section: Entry, path: str | Path) -> tuple[dict[str, Any], list[str]]:
    """Return a section's values by their dotted names, and a line on each name that comes again."""
    if section.value and not isinstance(section.value, Entries):
        raise InputError(f"{_MARK}: should hold lines of the form 'name: value'", place=path)
    seen: dict[str, Entry] = {}
    repeats = []
    for name, entry in _leaves(section):
        if first := seen.get(name):
            cause = "this key is repeated" if first.key == entry.key else "is given twice"
            repeats.append(
                f"{path}, line {entry.line}: {name}: {cause} (first on line {first.line})"
            )
        seen[name] = entry
        if len(seen) > _MAX_PARAMETERS:
            cause = f"a section for this node is past the limit of {_MAX_PARAMETERS:,} parameters"
            raise InputError(cause, place=path)
    return {name: _plain(entry.value) for name, entry in seen.items()}, repeats


def _leaves(section: Entry) -> Iterator[tuple[str, Entry]]:
    if isinstance(section.value, Entries):
        for keys, entry in _walk(section.value, ()):
            yield ".".join((*keys, entry.key)), entry


def _plain(value: Any) -> Any:
    """Cut short the mappings and lists within a list, since no parameter takes those."""
    if isinstance(value, list):
        return [{} if isinstance(item, (Entries, list)) else item for item in value]
    return value


def _offline_name(sections: list[Section]) -> str:
    tracking = [section for section in sections if _sets_ours(section)]
    patterns = [pattern for pattern, _ in tracking or sections]
    named = sorted({pattern for pattern in patterns if not pattern.endswith("*")})
    ours = [pattern for pattern, _ in sections if pattern.endswith("/hrdf")]
    candidates = {re.sub(r"\*", "any", re.sub(r"/\*\*", "", name)) for name in ours or named}
    if len(candidates) > 1 and "/hrdf" not in candidates:
        raise InputError(
            f"has sections for {', '.join(named[:20])}", hint="keep the one to be used"
        )
    if candidates and "/hrdf" not in candidates:
        return candidates.pop()
    return "/hrdf" if candidates else re.sub(r"\*+", "hrdf", max(patterns, key=len))


def _sets_ours(section: Section) -> bool:
    """Tell whether a section may be a tracker's: most of its keys are known, or nearly so."""
    names = [name for name, _ in _leaves(section.entry) if name != "use_sim_time"][:50]
    table, groups = parameters(["bearing"]), ("motion.", "bearing.", "qos_overrides.")
    known = [
        k
        for k in names
        if {k, f"bearing.{k.partition('.')[2]}"} & table.keys() or k.startswith(groups)
    ]
    return 2 * len(known) > len(names)


def _matches(pattern: str, node: str) -> bool:
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    parts = (wildcards.get(part, "/" + re.escape(part)) for part in pattern.split("/") if part)
    return re.fullmatch("".join(parts), "/" + node.lstrip("/")) is not None
