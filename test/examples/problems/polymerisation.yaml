# do-mpc's `industrial_poly`: make polymer as fast as the cooling allows. Its weight of the feed's
# moves is for a feed scaled by 100.
model:
  file: polymerisation.py
  states: [water, monomer, polymer, reactor, steel, jacket, exchanger, coolant, fed, adiabatic]
  inputs: [feed, jacket_inlet, coolant_inlet]
  integrator: implicit
dt: 0.013888888888888888
horizon: 20
initial_state: [10000, 853, 26.5, 363.15, 363.15, 363.15, 308.15, 308.15, 300, 378.0468]
cost: {outputs: {product: {linear: -1}}, input_change: [2e-7, 0.004, 0.002]}
constraints:
  state:
    lower: [0, 0, 26, 361.15, 298, 298, 288, 288, 0, -inf]
    upper: [inf, inf, inf, 365.15, 400, 400, 400, 400, 30000, 382.15]
  input: {lower: [0, 333.15, 333.15], upper: [3e4, 373.15, 373.15]}
ambiguity:
  radius: 0.01
  support:
    lower: [0, 0, 0, -0.1, -0.1, -0.1, -0.1, -0.1, 0, -0.1]
    upper: [0, 0, 0, 0.1, 0.1, 0.1, 0.1, 0.1, 0, 0.1]
  samples:
    - [0, 0, 0, 0.04, -0.02, 0.06, -0.05, 0.01, 0, 0.03]
    - [0, 0, 0, -0.05, 0.03, -0.04, 0.02, -0.03, 0, -0.04]
simulation: {duration: 1.39}
