"""Topics, array layouts and field paths, without rclpy."""
