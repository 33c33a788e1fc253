"""Reading rosbag2 recordings, whole or damaged, without ROS."""
