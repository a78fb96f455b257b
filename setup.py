"""Build the package, its compiled kernels and, where there is a ROS, hrdf_interfaces."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_ext import build_ext

# Resolved, because colcon build --symlink-install runs a link to this file from another folder.
sys.path.insert(0, str(Path(__file__).resolve().parent))

from tools import interfaces, kernels
from tools.project import ROOT, SITE_PACKAGES, files_under, shared_files


class BuildWithInterfaces(build_ext):
    """Compile the kernels and hrdf_interfaces side by side, and have all of it installed."""

    def run(self):
        if not interfaces.ros_prefixes():
            self.warn("no ROS 2 was found: building the library and hrdf, but not the node")
            super().run()
            return
        with ThreadPoolExecutor() as pool:
            staging = pool.submit(interfaces.stage, Path(self.build_temp, "interfaces").resolve())
            super().run()
        prefix = staging.result()
        for path in files_under(prefix):
            place = path.relative_to(prefix)
            if self.inplace or not place.is_relative_to(SITE_PACKAGES):
                self.distribution.data_files.append((str(place.parent), [str(path)]))
            elif place.is_relative_to(SITE_PACKAGES / "hrdf_interfaces"):
                # The installer knows best where this Python keeps its packages.
                target = Path(self.build_lib, place.relative_to(SITE_PACKAGES))
                self.mkpath(str(target.parent))
                self.copy_file(str(path), str(target))


# Not from setup.cfg, which under --symlink-install looks for it in the build folder.
README = ROOT / "README.md"

setup(
    long_description=README.read_text(encoding="utf-8") if README.exists() else "",
    # From setup.cfg this would be an object that colcon cannot read back.
    python_requires=">=3.10",
    packages=find_packages(include=["hrdf_ros", "hrdf_ros.*"]),
    ext_modules=[kernels.extension(layer) for layer in kernels.LAYERS if kernels.sources(layer)],
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/hrdf_ros"]),
        ("lib/hrdf_ros", ["resource/executables/hrdf", "resource/executables/hrdf_node"]),
        *((str("share/hrdf_ros" / path.parent), [str(path)]) for path in shared_files()),
    ],
    cmdclass={"build_ext": BuildWithInterfaces},
)
