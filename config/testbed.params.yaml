# ROS parameters of testbed.launch.py. Copy this file, and pass the copy as params_file.
# Each node takes the names that it has.
/**:
  ros__parameters:
    state:
      topic: state              # ros2_control: /joint_states
      type: sensor_msgs/msg/JointState
    command:
      topic: command            # ros2_control: /<your forward controller>/commands
      type: std_msgs/msg/Float64MultiArray
    delay: 0.0                  # seconds from sending a command until it acts
    timeout_periods: 5.0        # periods without a state until the safe input
    resume: true                # false: after a time-out, stay stopped until activated again
    wait_for_reference: false   # true: send no command until a reference is given
    lock_setup: false           # true: refuse a new problem or topic mapping over ROS
