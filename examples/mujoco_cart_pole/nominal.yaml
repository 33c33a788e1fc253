# Hold the cart at 0.5 m, which it may exceed at no more than 5% of the steps.
# The model is a point mass on a pole. The plant has a heavier rod, friction, a motor lag and a draught.
model: {name: cart_pole}
dt: 0.04
horizon: 30
initial_state: [0, 0, 0, 0]
reference: {state: [0.5, 0, 0, 0]}
cost: {Q: [10, 10, 0.5, 0.5], R: [0.1], Qf: lqr}
constraints:
  state: {upper: [0.5, inf, inf, inf]}
  input: {lower: [-10], upper: [10]}
  risk: {measure: cvar, level: 0.05}
simulation: {plant: plant.py, duration: 80}
# Until there is a log, nothing is known about the disturbance, and nothing is backed off.
ambiguity:
  samples: [[0, 0, 0, 0]]
  support: {lower: [0, 0, 0, 0], upper: [0, 0, 0, 0]}
  radius: 0
