"""Install plug-ins into a folder, as pip would leave them: a module beside its metadata."""

import re
from pathlib import Path

import numpy as np

PAGE = Path(__file__).resolve().parent.parent / "docs" / "plugins.md"
NORMALS = np.array([[0.6, 0, 0.8], [-0.6, 0, 0.8], [0, 0.6, 0.8], [0, -0.6, 0.8]])


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1]


def install(folder, module, source, entry_points):
    metadata = folder / f"{module}-1.0.dist-info"
    metadata.mkdir()
    (folder / f"{module}.py").write_text(source)
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(entry_points)


def install_the_manuals(folder):
    """Returns the path of the manual's params file."""
    tables = block("toml").partition("[project.entry-points.")[1:]
    entry_points = "".join(tables).replace("project.entry-points.", "").replace('"', "")
    install(folder, "sun_tracking", block("python"), entry_points)
    (folder / "sun.yaml").write_text(block("yaml"))
    return folder / "sun.yaml"


def sunlight(times, rate=0.2):
    """The sun's directions, and what the manual's diodes read."""
    turn = 0.5 + rate * np.asarray(times)
    sun = np.c_[0.6 * np.cos(turn), 0.6 * np.sin(turn), 0.8 + 0 * turn]
    return sun, np.maximum(sun @ NORMALS.T, 0) + np.random.default_rng(1).normal(
        0, 0.02, (len(sun), 4)
    )
