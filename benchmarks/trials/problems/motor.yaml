# Reach a speed that needs a little more than the 80 A allowed.
model: {file: motor.py, states: [speed, current], inputs: [voltage]}
dt: 0.002
horizon: 25
initial_state: [0, 0]
reference: {state: [230, 83]}
cost: {Q: [0.01, 0.001], R: [0.01], Qf: lqr}
constraints:
  state: {F: [[0, 1]], f: [80]}
  input: {lower: [0], upper: [60]}
  risk: {measure: cvar, level: 0.05}
