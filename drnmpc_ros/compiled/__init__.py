"""Machine code: its cache, the C compiler, and what Numba kernels are written with."""
