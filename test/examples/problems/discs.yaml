# do-mpc's `rotating_oscillating_masses_mhe_mpc`: the middle disc follows steps that it sees coming.
model:
  file: discs.py
  states: [angle1, angle2, angle3, rate1, rate2, rate3, motor1, motor2]
  inputs: [command1, command2]
  integrator: implicit
dt: 0.1
horizon: 20
initial_state: [0.3, -0.2, 0.4, 0.1, -0.4, 0.2, -0.1, 0.3]
cost:
  input_change: [0.01, 0.01]
  outputs:
    middle:
      weight: 1
      reference: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5,
                  1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, -1.2]
constraints:
  input: {lower: [-5, -5], upper: [5, 5]}
ambiguity:
  radius: 0.005
  support: {lower: [0, 0, 0, -0.05, -0.05, -0.05, 0, 0], upper: [0, 0, 0, 0.05, 0.05, 0.05, 0, 0]}
  samples: [[0, 0, 0, 0.02, -0.01, 0.03, 0, 0], [0, 0, 0, -0.03, 0.02, -0.02, 0, 0]]
simulation: {duration: 6}
