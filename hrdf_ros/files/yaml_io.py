"""Read hand-edited YAML safely, and write YAML that people can edit."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from hrdf_ros.errors import InputError
from hrdf_ros.files.atomic import atomic_file
from hrdf_ros.files.text import open_text
from hrdf_ros.files.words import printable

MAX_BYTES = 4_000_000
MAX_DEPTH = 32
MAX_ALIASES = 100
MAX_VALUES = 500_000  # with every alias written out

if TYPE_CHECKING or not yaml.__with_libyaml__:
    from yaml import SafeLoader
else:
    from yaml import CSafeLoader as SafeLoader

_TAG = "tag:yaml.org,2002:"
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}$")
_FLOAT = re.compile(
    r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?$"
    r"|[-+]?\.(?:inf|Inf|INF)$|\.(?:nan|NaN|NAN)$"
)


class _Loader(SafeLoader):
    """Reads numbers as people mean them: 1e-3 is a number, 010 is ten, and 1:30 is text."""

    yaml_implicit_resolvers = {  # noqa: RUF012 (the base class declares it)
        first: [pair for pair in pairs if pair[0][len(_TAG) :] in ("bool", "null", "merge")]
        for first, pairs in SafeLoader.yaml_implicit_resolvers.items()
    }


class _Dumper(yaml.SafeDumper):
    """Writes lists of plain values on one line, and everything else as indented blocks."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> Any:
        flat = not any(isinstance(item, (list, tuple, dict)) for item in sequence)
        return super().represent_sequence(tag, sequence, flat)


for _class in (_Loader, _Dumper):
    _class.add_implicit_resolver(_TAG + "int", _INTEGER, list("-+0123456789"))
    _class.add_implicit_resolver(_TAG + "float", _FLOAT, list("-+.0123456789"))
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))
# launch_ros writes lists with this tag into the params files that it hands to a node.
_Loader.add_constructor(_TAG + "python/tuple", _Loader.yaml_constructors[_TAG + "seq"])
_SCALARS: Any = _Loader("")


def load_yaml(path: str | Path) -> Any:
    """The content of a YAML file, as dictionaries, lists and plain values; None if it is empty."""
    return parse_yaml(read_yaml(path, MAX_BYTES), str(path))


def read_yaml(path: str | Path, limit: int) -> str:
    """The text of a YAML file of at most so many bytes."""
    with open_text(path) as stream:
        if Path(path).stat().st_size > limit:
            raise InputError(f"{path}: larger than the limit of {limit // 10**6} MB for YAML")
        return stream.read()


def tidied(text: str) -> str:
    """Text without the no-break spaces and minus signs of a web page, or the Ctrl-Z of DOS."""
    return text.replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a")


def parse_yaml(text: str, place: str) -> Any:
    """The value of YAML text. ``place`` begins any error message."""
    text = tidied(text)
    with _explained(text, place):
        _check_structure(text, place)
        documents = [item for item in yaml.load_all(text, _Loader) if item is not None]
    if len(documents) > 1:
        raise InputError(f"{place}: holds {len(documents)} YAML documents; remove the '---' line")
    return documents[0] if documents else None


def events(text: str, place: str) -> Iterator[Any]:
    """The parser's events, for a reader that builds the values itself."""
    with _explained(text, place):
        yield from yaml.parse(text, _Loader)


def scalar(event: Any) -> Any:
    """A scalar event's value. Only quotes and the tag ``!!str`` have a say in its type."""
    if event.style or event.tag == _TAG + "str":
        return event.value
    tag = _SCALARS.resolve(yaml.ScalarNode, event.value, (True, False))
    build = _Loader.yaml_constructors.get(tag)
    return build(_SCALARS, yaml.ScalarNode(tag, event.value)) if build else event.value


@contextmanager
def _explained(text: str, place: str) -> Iterator[None]:
    try:
        yield
    except yaml.MarkedYAMLError as error:
        raise InputError(_describe(error, text, place)) from error
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError) as error:
        # A value that does not fit its explicit tag fails with one of the built-in errors.
        raise InputError(f"{place}: not valid YAML: {str(error).splitlines()[0]}") from error


def _check_structure(text: str, place: str) -> None:
    """Refuse repeated keys and anything past the limits, before any value is built."""
    values = aliases = 0
    sizes: dict[str, int] = {}
    # For each open collection: its first event, the count of values before it, the number of
    # children so far, and the lines of its keys.
    stack: list[list[Any]] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionEndEvent):
            start, before, _, _ = stack.pop()
            sizes[start.anchor] = values - before
        if not isinstance(event, yaml.NodeEvent):
            continue
        line = event.start_mark.line + 1 if event.start_mark else 0
        if stack:
            start, _, children, keys = stack[-1]
            stack[-1][2] += 1
            is_key = isinstance(start, yaml.MappingStartEvent) and children % 2 == 0
            if is_key and isinstance(event, yaml.ScalarEvent):
                if event.value in keys:
                    raise InputError(
                        f"{place}, line {line}: {event.value}: this key is repeated "
                        f"(first on line {keys[event.value]}); keep one"
                    )
                keys[event.value] = line
        if isinstance(event, yaml.AliasEvent):
            if any(frame[0].anchor == event.anchor for frame in stack):
                raise InputError(f"{place}, line {line}: the alias *{event.anchor} holds itself")
            aliases += 1
            values += sizes.get(str(event.anchor), 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append([event, values, 0, {}])
        values += 1
        if len(stack) > MAX_DEPTH:
            raise InputError(f"{place}, line {line}: nested past the limit of {MAX_DEPTH} levels")
        if aliases > MAX_ALIASES:
            raise InputError(f"{place}, line {line}: past the limit of {MAX_ALIASES} aliases")
        if values > MAX_VALUES:
            raise InputError(
                f"{place}, line {line}: past the limit of {MAX_VALUES:,} values, aliases included"
            )


def _describe(error: yaml.MarkedYAMLError, text: str, place: str) -> str:
    mark = error.problem_mark or error.context_mark
    if mark is None:
        return f"{place}: not valid YAML: {error.problem}"
    cause = str(error.problem)
    line = "".join(text.split("\n")[mark.line : mark.line + 1])
    if "\t" in line[: len(line) - len(line.lstrip())]:
        cause = "a tab in the indentation; use spaces"
    elif error.context and error.context_mark and error.context_mark.line != mark.line:
        cause += f" ({error.context} from line {error.context_mark.line + 1})"
    return f"{place}, line {mark.line + 1}: not valid YAML: {cause}"


def dump_yaml(path: str | Path, content: Any, comment: str = "") -> None:
    """Write plain Python values atomically, in their order, under an optional comment."""
    heading = "".join(
        f"# {printable(line)}".rstrip() + "\n" for line in comment.split("\n") if comment
    )
    body = yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10**6)
    if odd := re.search(r'"[^"\n]*(?<!\\)\\uDC[89A-F].*', body):
        raise InputError(f"{path}: YAML cannot hold a name that is not UTF-8; rename {odd[0]}")
    data = (heading + body).encode(errors="replace")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: would pass the limit of {MAX_BYTES // 10**6} MB for YAML")
    with atomic_file(path) as stream:
        stream.write(data)
