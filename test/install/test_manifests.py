"""package.xml and setup.cfg are valid, agree, and declare what the code imports."""

import ast
import sys

import pytest

from tools.project import ROOT, setting

catkin = pytest.importorskip("catkin_pkg.package")

PYTHON_PACKAGES = {"yaml": "PyYAML"}
# rosdep can install these with pip alone or not at all, so the code loads them on demand.
OPTIONAL = {"pymanopt", "rosbags"}


def manifest(folder):
    warnings = []
    package = catkin.parse_package(folder / "package.xml", warnings=warnings)
    assert warnings == []
    return package


def imported(*patterns):
    names = set()
    for path in (path for pattern in patterns for path in ROOT.glob(pattern)):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                names.add(node.module.partition(".")[0])
    return names - sys.stdlib_module_names - {"hrdf_ros", "hrdf_interfaces"}


@pytest.mark.parametrize("folder", [ROOT, ROOT / "interfaces"], ids=["root", "interfaces"])
def test_manifest_agrees_with_setup_cfg(folder):
    package = manifest(folder)
    assert [package.version] == setting("metadata", "version")
    assert package.licenses == setting("metadata", "license")


def test_root_declares_what_the_interfaces_need():
    """rosdep does not look into interfaces/."""
    root, interfaces = manifest(ROOT), manifest(ROOT / "interfaces")
    for kind in ("buildtool_depends", "build_depends", "exec_depends"):
        assert set(map(str, getattr(interfaces, kind))) <= set(map(str, getattr(root, kind)))


def test_every_import_is_declared():
    declared = {dependency.name for dependency in manifest(ROOT).exec_depends}
    required = {line.partition(">")[0] for line in setting("options", "install_requires")}
    for name in imported("hrdf_ros/**/*.py", "launch/*.py") - OPTIONAL:
        if f"python3-{name}" in declared:
            assert PYTHON_PACKAGES.get(name, name) in required
        else:
            assert name in declared
