# Lean as far as 0.25 rad. Beyond 0.41 rad, the motor cannot hold the rod.
model: {file: pendulum.py, states: [angle, rate], inputs: [torque]}
dt: 0.05
horizon: 20
initial_state: [0, 0]
cost: {Q: [10, 0.1], R: [0.1], Qf: lqr}
constraints:
  state: {F: [[1, 0]], f: [0.25]}
  input: {lower: [-2], upper: [2]}
  risk: {measure: cvar, level: 0.05}
