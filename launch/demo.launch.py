"""Start the node and a simulated sensor. Runs until Ctrl-C.

ros2 launch hrdf_ros demo.launch.py
"""

import sys

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, ThisLaunchFileDir
from launch_ros.actions import Node


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="For both nodes."),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource([ThisLaunchFileDir(), "/hrdf.launch.py"])
            ),
            Node(
                executable=sys.executable,
                arguments=["-m", "hrdf_ros.ros.simulator"],
                exec_name="simulator",
                namespace=LaunchConfiguration("namespace"),
                output="screen",
            ),
            LogInfo(msg="Compare the topics measurement, truth and hrdf/estimate."),
        ]
    )
