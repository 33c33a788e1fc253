# ROS parameters of a simulated run, for sim.launch.py and `drnmpc run`.
# Each node takes the names that it has. A file of your own goes on top of this one.
/**:
  ros__parameters:
    problem: mass_spring
    # controller
    autostart: true
    # plant_sim
    deactivate: controller
    # disturbance_logger
    applied_topic: applied_command
