# A wheeled robot drives to a pose 2 m ahead and 1 m to its left, inside a corridor.
model: {name: unicycle}
dt: 0.1
horizon: 40
initial_state: [0, 0, 0]
reference: {state: [2, 1, 0]}
cost: {Q: [1, 1, 0.1], R: [1, 0.2], Qf: [20, 100, 5]}
constraints:
  state: {lower: [-inf, -0.5, -inf], upper: [inf, 1.3, inf]}
  input: {lower: [-0.5, -1.5], upper: [0.5, 1.5]}
ambiguity:
  radius: 0.001
  support: {lower: [-0.002, -0.002, -0.005], upper: [0.002, 0.002, 0.005]}
  samples: [[0.001, -0.0005, 0.002], [-0.0012, 0.0008, -0.003], [0.0003, -0.0002, 0.001]]
simulation: {duration: 12}
