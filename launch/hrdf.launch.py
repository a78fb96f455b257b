"""Start the node.

ros2 launch hrdf_ros hrdf.launch.py params_file:=my_filter.yaml namespace:=left
"""

from contextlib import suppress

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from hrdf_ros.errors import InputError
from hrdf_ros.ros.node.arguments import overruled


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
    warn_of_overruled(given, flags, inherited_flags(given))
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


def inherited_flags(given):
    """What SetParameter and SetParametersFromFile in a parent launch file add to the command."""
    return [
        ("-p", "{}:={}".format(*each)) if isinstance(each, tuple) else ("--params-file", str(each))
        for each in given.get("global_params", ())
    ]


def warn_of_overruled(given, flags, inherited):
    namespace = prefix_namespace(given.get("ros_namespace"), given["namespace"] or None)
    name = (make_namespace_absolute(namespace) or "").rstrip("/") + "/hrdf"
    with suppress(InputError):  # The node will say what is wrong.
        for line in overruled(flags[1], inherited, name):
            get_logger("hrdf").warning(line)
