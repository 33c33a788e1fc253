"""The arithmetic of Algorithm 1, compiled for each size of plant.

Every kernel takes the workspace `w`, whose structs `solver.layout` describes. They minimise half
the cost, so gradients and multipliers carry no factor of 2.
"""
