# Fly a quadrotor 2 m ahead, 1 m to the left and 1 m up, tilting by 0.35 rad at most.
model: {name: quadrotor}
dt: 0.05
horizon: 30
initial_state: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]
reference: {state: [2, 1, 1, 0, 0, 0.5, 0, 0, 0, 0, 0, 0]}
cost:
  Q: [10, 10, 10, 2, 2, 2, 2, 2, 2, 0.1, 0.1, 0.1]
  R: [1, 1, 1, 1]
  Qf: lqr
constraints:
  state:
    lower: [-inf, -inf, -inf, -0.35, -0.35, -inf, -inf, -inf, -inf, -inf, -inf, -inf]
    upper: [inf, inf, inf, 0.35, 0.35, inf, inf, inf, inf, inf, inf, inf]
  input: {lower: [0, 0, 0, 0], upper: [5, 5, 5, 5]}
ambiguity:
  radius: 0.005
  support:  # Gusts push on the velocities and the rates.
    lower: [0, 0, 0, 0, 0, 0, -0.02, -0.02, -0.02, -0.05, -0.05, -0.02]
    upper: [0, 0, 0, 0, 0, 0, 0.02, 0.02, 0.02, 0.05, 0.05, 0.02]
  samples:
    - [0, 0, 0, 0, 0, 0, 0.012, -0.0072, 0.002, -0.008, 0.009, -0.0097]
    - [0, 0, 0, 0, 0, 0, 0.011, -0.011, 0.015, 0.0099, 0.0086, 0.015]
    - [0, 0, 0, 0, 0, 0, -0.0092, 0.011, -0.012, -0.016, -0.00057, 0.011]
    - [0, 0, 0, 0, 0, 0, 0.0058, -0.0042, 0.0029, 0.014, 0.014, 0.00074]
    - [0, 0, 0, 0, 0, 0, 0.0088, -0.0034, -0.015, 0.0022, -0.024, 0.0077]
    - [0, 0, 0, 0, 0, 0, -0.00062, -0.013, 0.0015, 0.034, 0.005, 0.0078]
safety: {safe_input: [2.3, 2.3, 2.3, 2.3]}  # just under hovering thrust
simulation: {duration: 5}
