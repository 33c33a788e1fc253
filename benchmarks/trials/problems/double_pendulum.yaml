# Balance both rods, with the cart at 0.5 m at most. The angles are from upright.
model:
  file: double_pendulum.py
  states: [cart, lower, upper, cart_rate, lower_rate, upper_rate]
  inputs: [force]
dt: 0.05
horizon: 30
initial_state: [0, 0, 0, 0, 0, 0]
cost: {Q: [10, 10, 10, 1, 1, 1], R: [0.001], Qf: lqr}
constraints:
  state: {F: [[1, 0, 0, 0, 0, 0]], f: [0.5]}
  input: {lower: [-500], upper: [500]}
  risk: {measure: cvar, level: 0.05}
