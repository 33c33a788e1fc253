# Catch a leaning pole, and bring the cart 1 m to the middle of its rail at up to 1 m/s.
model: {name: cart_pole}
dt: 0.04
horizon: 50
initial_state: [-1, 0.15, 0, 0]
cost: {Q: [20, 20, 1, 1], R: [0.1], Qf: lqr}
constraints:
  state: {lower: [-1.5, -inf, -1, -inf], upper: [1.5, inf, 1, inf]}
  input: {lower: [-10], upper: [10]}
ambiguity:
  radius: 0.002
  support: {lower: [-5e-4, -5e-4, -0.02, -0.02], upper: [5e-4, 5e-4, 0.02, 0.02]}
  samples:
    - [-0.00006, 0.00007, 0.0076, 0.015]
    - [-0.00017, 0.00012, 0.0063, -0.0066]
    - [-0.0004, 0.00038, -0.0065, -0.006]
    - [0.00031, 0.00007, -0.00092, 0.0087]
    - [-0.00038, 0.00017, -0.004, -0.013]
    - [0.00013, 0.00035, -0.0094, 0.0042]
simulation: {duration: 6}
