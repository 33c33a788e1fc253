"""The simulated plant, and closed loops without ROS."""
