# do-mpc's `CSTR`: hold a concentration, with a cost on input moves alone. Its weights of moves are
# for inputs scaled by 100 and 2000.
model: {file: reactor.py, states: [a, b, temperature, jacket], inputs: [flow, heat], substeps: 2}
dt: 0.005
horizon: 20
initial_state: [0.8, 0.5, 134.14, 130]
reference: {state: [0, 0.6, 0, 0]}
cost: {Q: [0, 1, 0, 0], input_change: [1e-5, 2.5e-10]}
constraints:
  state: {lower: [0.1, 0.1, 50, 50], upper: [2, 2, 140, 140]}
  input: {lower: [5, -8500], upper: [100, 0]}
ambiguity:
  radius: 0.1
  scales: [0.01, 0.005, 0.2, 0.2]
  support: {lower: [-0.01, -0.005, -0.2, -0.2], upper: [0.01, 0.005, 0.2, 0.2]}
  samples: [[0.004, -0.001, 0.1, -0.05], [-0.006, 0.003, -0.04, 0.12], [0.001, -0.002, -0.07, -0.06]]
simulation: {duration: 0.25}
