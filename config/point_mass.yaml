# A point mass goes round a disc of 1 m radius with the least effort. The states have no cost: a
# terminal constraint alone brings it to rest behind the disc. After acados' `linear_mass_model`.
model: {name: point_mass, varying: [obstacle]}
dt: 0.1
horizon: 20
initial_state: [0.1, 1.1, 0, 0]
reference: {state: [0, -1.1, 0, 0]}
cost: {Q: [0, 0, 0, 0], R: [1, 1]}
constraints:
  input: {lower: [-5, -5], upper: [5, 5]}
  outputs: {squared_distance: {lower: 1}}
  terminal: {lower: [0, -1.1, 0, 0], upper: [0, -1.1, 0, 0]}
ambiguity:
  radius: 0.001
  support: {lower: [0, 0, -0.01, -0.01], upper: [0, 0, 0.01, 0.01]}
  samples: [[0, 0, 0.004, -0.002], [0, 0, -0.005, 0.006], [0, 0, 0.001, -0.004]]
simulation: {duration: 6}
