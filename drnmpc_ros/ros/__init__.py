"""What the nodes share. Importing this package does not import rclpy."""
