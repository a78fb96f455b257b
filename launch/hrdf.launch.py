"""Start the node.

ros2 launch hrdf_ros hrdf.launch.py params_file:=my_filter.yaml namespace:=left
"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from hrdf_ros.errors import InputError
from hrdf_ros.ros.node.arguments import launch_file


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "params_file",
                default_value="",
                description="The node's parameters: a path, a package:// address, a folder from "
                "hrdf learn or a shipped name such as targets. Empty finds the motion and the "
                "noise while running.",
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
    file = params_file(given)
    flags = ["--params-file", file] if file else []
    if given["use_sim_time"]:
        flags += ["-p", f"use_sim_time:={given['use_sim_time']}"]
    return [
        Node(
            package="hrdf_ros",
            executable="hrdf_node",
            namespace=given["namespace"] or None,
            ros_arguments=flags or None,
            output="screen",
        )
    ]


def inherited_flags(given):
    """What SetParameter and SetParametersFromFile in a parent launch file add to the command."""
    return [
        ("-p", "{}:={}".format(*each)) if isinstance(each, tuple) else ("--params-file", str(each))
        for each in given.get("global_params", ())
    ]


def params_file(given):
    namespace = prefix_namespace(given.get("ros_namespace"), given["namespace"] or None)
    name = (make_namespace_absolute(namespace) or "").rstrip("/") + "/hrdf"
    try:
        file, warnings = launch_file(given["params_file"], inherited_flags(given), name)
    except InputError:  # The node will say what is wrong.
        return given["params_file"]
    for warning in warnings:
        get_logger("hrdf").warning(warning)
    return file
