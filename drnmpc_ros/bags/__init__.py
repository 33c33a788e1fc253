"""Writing and reading rosbag2 recordings, whole or damaged, without rclpy."""
