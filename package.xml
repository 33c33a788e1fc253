<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>drnmpc_ros</name>
  <version>0.1.0</version>
  <description>Distributionally robust nonlinear MPC as a ROS 2 node</description>
  <maintainer email="maintainers@example.org">The drnmpc_ros project</maintainer>
  <license>Apache-2.0</license>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
