# ROS parameters of a simulated run, for sim.launch.py and `drnmpc run`.
# Each node takes the names that it has. A file of your own goes on top of this one.
/**:
  ros__parameters:
    problem: mass_spring
    deactivate: controller      # the plant stops the controller at the end of the run
    # A bad testbed:
    noise: 0.0                  # standard deviation of the measurements
    delay: 0.0                  # seconds; the controller and the logger compensate it
    drop_states: 0.0            # the share of messages that are lost
    drop_commands: 0.0
