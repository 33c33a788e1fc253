# Move over at 15 m/s, but by no more than 1 m.
model: {file: car.py, states: [offset, heading, steering], inputs: [steering_rate]}
dt: 0.05
horizon: 30
initial_state: [0, 0, 0]
cost: {Q: [1, 10, 10], R: [10], Qf: lqr}
constraints:
  state: {F: [[1, 0, 0]], f: [1]}
  input: {lower: [-0.4], upper: [0.4]}
  risk: {measure: cvar, level: 0.05}
