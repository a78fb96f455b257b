"""Imports run one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import pytest

import hrdf_ros

PACKAGE = Path(hrdf_ros.__file__).parent
LAYERS = [
    "cli",
    "ros",
    "plotting",
    "arrays",
    "files",
    "learning",
    "evaluation",
    "smoothing",
    "targets",
    "tracking",
    "monitoring",
    "inertial",
    "sensors",
    "settings",
    "filtering",
    "sphere",
]
ONLY_IMPORTER = {"rclpy": "ros", "hrdf_interfaces": "ros", "matplotlib": "plotting"}


def imports(node):
    """Each name that a syntax tree imports at run time, split at its dots."""
    if isinstance(node, ast.Import):
        yield from (alias.name.split(".") for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, f"{ast.unparse(node)} is relative"
        yield from ([*node.module.split("."), alias.name] for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def test_every_package_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_what_lies_below_it(layer):
    above = LAYERS[: LAYERS.index(layer)]
    wrong = [
        f"{path.name} imports {'.'.join(name)}"
        for path in (PACKAGE / layer).rglob("*.py")
        for name in imports(ast.parse(path.read_text(encoding="utf-8")))
        if (name[0] == "hrdf_ros" and name[1] in above)
        or ONLY_IMPORTER.get(name[0], layer) != layer
    ]
    assert not wrong
