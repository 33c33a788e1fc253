"""A model as C: its expressions are generated, and its integrator is a loop around them."""
