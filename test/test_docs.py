"""Run the manual's examples, and follow its links.

A page's `python` blocks run as one script and its `sh` blocks as another, in a scratch folder.
The tutorial's `text` blocks must read as its commands print, but for the figures.
A `console` block is one that needs ROS's own tools or a long time, and is not run here.
"""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import pytest
from click.testing import CliRunner

import hrdf_ros
from hrdf_ros.cli.main import hrdf

ROOT = Path(__file__).resolve().parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def script(page, language):
    return "".join(code for kind, code in FENCE.findall(page.read_text()) if kind == language)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if script(page, language)]


def run(command, folder):
    package_home = str(Path(hrdf_ros.__file__).resolve().parent.parent)
    paths = os.pathsep.join(filter(None, [package_home, os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        command, cwd=folder, env={**os.environ, "PYTHONPATH": paths}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples(page, tmp_path):
    run([sys.executable, "-W", "error::RuntimeWarning", "-c", script(page, "python")], tmp_path)


def run_shell(commands):
    """What the `hrdf` calls print. The shell hands each to this process, which has the imports."""
    hand_over = r"""hrdf() { printf '%s\t' "$@"; echo; read -r done; }"""
    command, printed = ["sh", "-ec", f"{hand_over}\n{commands}"], ""
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True) as shell:
        for call in shell.stdout:
            result = CliRunner().invoke(hrdf, call.split("\t")[:-1])
            assert result.exit_code == 0, call + result.output
            printed += result.output
            print(file=shell.stdin, flush=True)
    assert shell.returncode == 0
    return printed


def without_figures(text):
    return re.sub(r"\s*-?\d[\d.,]*", " 0", text)


@pytest.mark.parametrize("page", pages_with("sh"))
def test_shell_examples(page, tmp_path, monkeypatch):
    commands = script(page, "sh")
    if re.search(r"bag|mcap", commands) and not importlib.util.find_spec("rosbags"):
        pytest.skip("these examples need rosbags")
    monkeypatch.chdir(tmp_path)
    printed = without_figures(run_shell(commands))
    for kind, shown in FENCE.findall(page.read_text()):
        if kind == "text" and page.name == "tutorial.md":
            assert without_figures(shown) in printed


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", FENCE.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_every_public_name_is_in_the_manual():
    text = "".join(page.read_text() for page in PAGES if page.name != "api.md")
    assert [name for name in hrdf_ros.__all__ if f"`{name}" not in text] == []
