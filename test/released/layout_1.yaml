# layout_1 is from `drnmpc run layout_1.yaml --lockstep --duration 3 --seed 1 --record layout_1`.
# Never record it again: every later release must open it as it is.
model: {name: mass_spring}
dt: 0.1
horizon: 20
initial_state: [-1, 0]
cost: {Q: [100, 1], R: [1]}
constraints:
  state: {F: [[0, 1]], f: [0.5]}
  input: {lower: [-10], upper: [10]}
ambiguity:
  radius: 0.03
  support: {lower: [-1e-3, -0.1], upper: [1e-3, 0.1]}
  samples: [[0.0004, 0.061], [-0.0007, -0.083], [0.0001, 0.024]]
