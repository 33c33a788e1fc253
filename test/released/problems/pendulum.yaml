# Swing a pendulum up and hold it there. The motor is too weak to lift it in one go.
model: {name: pendulum}
dt: 0.04
horizon: 75
initial_state: [0, 0]
reference: {state: [3.141592653589793, 0]}
cost: {Q: [4, 0.1], R: [2], Qf: lqr}
constraints:
  state: {lower: [-inf, -6.5], upper: [inf, 6.5]}
  input: {lower: [-0.8], upper: [0.8]}
ambiguity:
  radius: 0.003
  support: {lower: [-0.001, -0.04], upper: [0.001, 0.04]}
  samples:
    - [-0.00066, -0.017]
    - [0.00048, 0.0053]
    - [-0.00065, -0.0043]
    - [-0.00003, -0.022]
    - [0.00038, -0.025]
    - [-0.00017, 0.0011]
simulation: {duration: 6}
