# The mass-spring under gusts. Its speed may exceed 0.5 m/s in at most 5% of the steps at the limit.
model: {name: mass_spring}
dt: 0.1
horizon: 140
initial_state: [-2, 0]
cost: {Q: [100, 1], R: [1]}
constraints:
  state: {F: [[0, 1]], f: [0.5]}
  risk: {measure: cvar, level: 0.05}
ambiguity:
  samples: mass_spring_gusts.csv
  support: {lower: [0, -0.3], upper: [0, 0.3]}
  radius: auto
simulation:
  disturbance:
    kind: gusts
    probability: 0.1
    gust_lower: [0, 0.05]
    gust_upper: [0, 0.15]
    std: [0, 0.02]
    cut: [0, 0.1]
    offset: [0, -0.01]
