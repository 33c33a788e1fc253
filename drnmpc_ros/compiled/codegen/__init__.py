"""Kernels to LLVM IR, by Numba and a matrix type of our own. Imported only to compile."""
