# The case study of Zhong and Zhu: bring the mass from -2 m to rest at 0, at no more than 0.5 m/s.
model:
  name: mass_spring
  parameters: {m: 2, k1: 3, k2: 2}
dt: 0.1
horizon: 140
initial_state: [-2, 0]
cost: {Q: [100, 1], R: [1]}
constraints:
  state: {F: [[0, 1]], f: [0.5]}
ambiguity:
  radius: 0.03
  support: {lower: [-1e-3, -0.1], upper: [1e-3, 0.1]}
  samples:
    - [0.0004, 0.061]
    - [-0.0007, -0.083]
    - [0.0001, 0.024]
    - [0.0009, -0.017]
    - [-0.0002, 0.045]
feedback: {mode: riccati}
