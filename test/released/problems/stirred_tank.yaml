# Heat a reactor from its cold steady state to its unstable middle one, staying below 352 K.
model: {name: stirred_tank, substeps: 2}
dt: 0.05
horizon: 40
initial_state: [0.877, 324.5]
reference: {state: [0.5, 350]}
cost: {Q: [1e4, 1], R: [1e-2], Qf: lqr}
constraints:
  state: {upper: [inf, 352]}
  input: {lower: [270], upper: [330]}
ambiguity:
  radius: 0.1
  scales: [0.001, 0.2]  # mol/l and K are not comparable without these
  support: {lower: [-0.001, -0.2], upper: [0.001, 0.2]}
  samples:
    - [-0.00032, 0.077]
    - [0.00036, -0.09]
    - [0.00053, 0.05]
    - [0.00029, 0.1]
    - [-0.00011, 0.083]
    - [0.00061, -0.13]
safety: {safe_input: [270]}  # full cooling
simulation: {duration: 6}
