"""ROS wiring and message conversion. Importing this package does not import rclpy."""
