"""The batch reactor of do-mpc's example `industrial_poly`. Units: kg, K, kJ and hours."""

import casadi as ca

ENTHALPY, HEAT_CAPACITY, WATER_HEAT_CAPACITY = 950, 5, 4.2
EXCHANGER_CONTENT, EXCHANGER_FLOW = 200, 2e4


def dynamics(x, u, p):
    water, monomer, polymer, reactor, steel, jacket, exchanger, coolant = ca.vertsplit(x[:8])
    feed, jacket_inlet, coolant_inlet = ca.vertsplit(u)
    mass = water + monomer + polymer
    rate = 7 * (4 * monomer + 32 * polymer) / (monomer + polymer) * monomer / mass
    inside = rate * ca.exp(-8500 / (8.314 * reactor)) * (mass - EXCHANGER_CONTENT)
    outside = rate * ca.exp(-8500 / (8.314 * exchanger)) * EXCHANGER_CONTENT
    wall = 65 * (17280 * water + 3600 * monomer + 360 * polymer) / mass
    to_steel, to_jacket = wall * (reactor - steel), wall * (steel - jacket)
    to_exchanger = EXCHANGER_FLOW * HEAT_CAPACITY * (reactor - exchanger)
    to_coolant = 3.6e6 * (exchanger - coolant)
    heating = 3 * feed * (298.15 - reactor) - to_steel - to_exchanger + ENTHALPY * inside
    heating /= HEAT_CAPACITY * mass
    accumulation = 0.667 * feed - inside - outside
    return [
        0.333 * feed,
        accumulation,
        inside + outside,
        heating,
        (to_steel - to_jacket) / (0.47 * 39000),
        (3e5 * (jacket_inlet - jacket) + to_jacket / WATER_HEAT_CAPACITY) / 5000,
        (to_exchanger - to_coolant + ENTHALPY * outside) / (HEAT_CAPACITY * EXCHANGER_CONTENT),
        (1e5 * (coolant_inlet - coolant) + to_coolant / WATER_HEAT_CAPACITY) / 1000,
        feed,
        heating + ENTHALPY / (HEAT_CAPACITY * mass) * (accumulation - feed * monomer / mass),
    ]


def outputs(x, u, p):
    return {"product": x[2]}
