# A towing kite pulls as hard as it can, above a height of 100 m. The cost is economic, so there is
# no set point: the kite finds its own figure of eight. After do-mpc's example `kite`.
model: {name: kite, varying: [wind]}
dt: 0.15
horizon: 80
initial_state: [0.6, 0.3, 0.8]
cost:
  outputs: {pull: {linear: -1e-4}}
  input_change: [0.5]
constraints:
  state: {lower: [0, -1.5708, -3.1416], upper: [1.5708, 1.5708, 3.1416]}
  input: {lower: [-10], upper: [10]}
  outputs: {height: {lower: 100}}
ambiguity:
  radius: 0.0002
  support: {lower: [-0.001, -0.001, -0.005], upper: [0.001, 0.001, 0.005]}
  samples: [[0.0004, -0.0002, 0.002], [-0.0005, 0.0006, -0.003], [0.0001, -0.0004, 0.001]]
simulation: {duration: 24}
