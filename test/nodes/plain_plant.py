"""The mass-spring of a user who knows nothing of this package. It prints its last state."""

import json

import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

STEP, STEPS = 0.01, 700

rclpy.init()
node = rclpy.create_node("plain_plant")
states = node.create_publisher(JointState, "state", 10)
forces, trajectory = [], [(-2.0, 0.0)]


def move():
    position, velocity = trajectory[-1]
    if forces:
        velocity += STEP * (forces[-1] - 2 * position**5 - 3 * velocity) / 2
        position += STEP * velocity
        trajectory.append((position, velocity))
    message = JointState(name=["mass"], position=[position], velocity=[velocity])
    message.header.stamp = node.get_clock().now().to_msg()
    states.publish(message)


node.create_subscription(Float64MultiArray, "command", lambda m: forces.append(m.data[0]), 10)
node.create_timer(STEP, move)
while len(trajectory) < STEPS:
    rclpy.spin_once(node)
print(json.dumps(trajectory[-1]))
