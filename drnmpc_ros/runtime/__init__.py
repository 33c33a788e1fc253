"""When to step, time-outs, live changes and health, without ROS."""
