"""The files that describe the package are valid, and agree with each other and with the code."""

import ast
import sys
from pathlib import Path

import pytest
import yaml

import hrdf_ros
from tools import reference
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
    assert [package.version] == setting("metadata", "version") == [hrdf_ros.__version__]
    assert package.licenses == setting("metadata", "license")


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == hrdf_ros.__version__


def test_a_type_checker_sees_the_exports_that_python_loads():
    source = Path(hrdf_ros.__file__)
    typed = {
        alias.asname: node.module
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("hrdf_ros.")
        for alias in node.names
    }
    assert typed == {name: f"hrdf_ros.{home}" for name, home in hrdf_ros._MODULES.items()}
    assert source.with_name("py.typed").is_file()


def test_the_api_reference_is_current():
    hint = "./run python -m tools.reference writes it again"
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), hint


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
