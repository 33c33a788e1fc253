"""One step: a state goes in, and an input comes out."""
