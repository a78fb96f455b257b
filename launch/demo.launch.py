"""Start the node and a simulated sensor. Runs until Ctrl-C.

ros2 launch hrdf_ros demo.launch.py
"""

import sys
from pathlib import Path

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

NODE_FILE = str(Path(__file__).with_name("hrdf.launch.py"))


def generate_launch_description():
    return LaunchDescription(
        [
            IncludeLaunchDescription(PythonLaunchDescriptionSource(NODE_FILE)),
            Node(
                executable=sys.executable,
                arguments=["-m", "hrdf_ros.ros.demo.simulator"],
                exec_name="simulator",
                namespace=LaunchConfiguration("namespace"),
                output="screen",
            ),
            LogInfo(msg="Compare the topics measurement, truth and hrdf/estimate."),
        ]
    )
