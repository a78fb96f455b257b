"""Replay a recording into the node, on the recording's clock. Ends when the recording does.

ros2 launch hrdf_ros replay.launch.py recording:=my_bag params_file:=my_filter.yaml rate:=2
"""

from pathlib import Path

from ament_index_python import get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessExit, OnProcessIO
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

NODE_FILE = str(Path(__file__).with_name("hrdf.launch.py"))
GRACE = 1.0  # seconds for discovery before a bag starts, and for the last estimates after it


def generate_launch_description():
    waiting = [OpaqueFunction(function=player)]

    def play_when_ready(output):
        # ros2 bag play does not wait for a subscriber, so the first messages would be lost.
        return waiting.pop() if waiting and b"ready: " in output.text else None

    return LaunchDescription(
        [
            DeclareLaunchArgument("recording", description="A bag or a CSV file."),
            DeclareLaunchArgument("rate", default_value="1", description="2 is twice as fast."),
            DeclareLaunchArgument("loop", default_value="false", description="true to repeat it."),
            DeclareLaunchArgument("use_sim_time", default_value="true", description="Use /clock."),
            RegisterEventHandler(OnProcessExit(on_exit=finish)),
            RegisterEventHandler(OnProcessIO(on_stdout=play_when_ready, on_stderr=play_when_ready)),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(NODE_FILE)),
        ]
    )


def player(context):
    given = context.launch_configurations
    recording = Path(given["recording"]).expanduser()
    flags = ["--rate", given["rate"]]
    if IfCondition(LaunchConfiguration("loop")).evaluate(context):
        flags.append("--loop")
    if (recording / "metadata.yaml").is_file() and "ros2bag" in get_packages_with_prefixes():
        flags += ["--delay", str(GRACE), "--disable-keyboard-controls", "--clock"]
        command = ["ros2", "bag", "play", str(recording), *flags]
        return [ExecuteProcess(cmd=command, output="screen")]
    config = given["params_file"] or "package://hrdf_ros/config/auto.yaml"  # for the node's topics
    play = Node(
        package="hrdf_ros",
        executable="hrdf",
        arguments=["play", str(recording), "--config", config, *flags],
        namespace=given["namespace"] or None,
        output="screen",
    )
    return [play]


def finish(event, context):
    if context.is_shutdown:
        return None
    if event.returncode != 0:
        # Only an exception gives ros2 launch a failing exit status.
        raise RuntimeError(f"{event.process_name} failed; it says why above")
    return TimerAction(period=GRACE, actions=[Shutdown(reason=f"{event.process_name} has ended")])
