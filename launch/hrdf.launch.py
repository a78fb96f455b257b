"""Start the node.

ros2 launch hrdf_ros hrdf.launch.py params_file:=my_filter.yaml namespace:=left
"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "params_file",
                default_value="package://hrdf_ros/config/default.yaml",
                description="The node's parameters: a path or a package:// address.",
            ),
            DeclareLaunchArgument("namespace", default_value="", description="Its namespace."),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="true to take the time from /clock. Empty leaves it to params_file.",
            ),
            OpaqueFunction(function=node),
        ]
    )


def node(context):
    given = context.launch_configurations
    # As flags, because Node(parameters=...) passes over a missing file with a mere warning.
    flags = ["--params-file", given["params_file"]]
    if given["use_sim_time"]:
        flags += ["-p", f"use_sim_time:={given['use_sim_time']}"]
    return [
        Node(
            package="hrdf_ros",
            executable="hrdf_node",
            namespace=given["namespace"] or None,
            ros_arguments=flags,
            output="screen",
        )
    ]
