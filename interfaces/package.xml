<?xml version="1.0"?>
<package format="3">
  <name>hrdf_interfaces</name>
  <version>1.1.0</version>
  <description>The messages and services of hrdf_ros, which builds and installs them.</description>
  <maintainer email="maintainers@users.noreply.hrdfros.example">Hrdfros maintainers</maintainer>
  <license>MIT</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>

  <depend>builtin_interfaces</depend>
  <depend>std_msgs</depend>

  <exec_depend>rosidl_default_runtime</exec_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
