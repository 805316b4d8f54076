<?xml version="1.0"?>
<package format="3">
  <name>mavros_msgs</name>
  <version>0.0.0</version>
  <description>The fields of mavros's Mavlink message that mavlink_bridge uses, for tests only.</description>
  <maintainer email="maintainers@rins-ros.example">rins_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
