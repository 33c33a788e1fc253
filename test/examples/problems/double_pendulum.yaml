# do-mpc's `double_inverted_pendulum`: swing up beside an obstacle. Its terminal cost is the kinetic
# energy, for which Qf stands here: half the mass matrix of the upright rods.
model:
  file: double_pendulum.py
  states: [position, angle1, angle2, velocity, rate1, rate2]
  inputs: [force]
  substeps: 4
dt: 0.04
horizon: 100
initial_state: [0, 2.827433, 2.827433, 0, 0, 0]
reference: {state: [-0.8, 0, 0, 0, 0, 0]}
cost:
  Q: [10, 0, 0, 0, 0, 0]
  Qf:
    - [0, 0, 0, 0, 0, 0]
    - [0, 0, 0, 0, 0, 0]
    - [0, 0, 0, 0, 0, 0]
    - [0, 0, 0, 0.5, 0.075, 0.025]
    - [0, 0, 0, 0.075, 0.033333, 0.0125]
    - [0, 0, 0, 0.025, 0.0125, 0.008333]
  input_change: [0.1]
  outputs: {potential_energy: {linear: -1}}
constraints:
  input: {lower: [-4], upper: [4]}
  outputs: {clearance: {lower: 0}}
ambiguity:
  radius: 0.0002
  support: {lower: [0, 0, 0, -0.002, -0.005, -0.005], upper: [0, 0, 0, 0.002, 0.005, 0.005]}
  samples: [[0, 0, 0, 0.001, -0.002, 0.003], [0, 0, 0, -0.001, 0.002, -0.003]]
simulation: {duration: 4}
