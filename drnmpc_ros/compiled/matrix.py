"""The elementwise functions that kernels may apply to matrices, vectors and numbers.

The bodies say what they mean; `codegen` has their machine code. Kernels may also use `+`, `-`,
`*`, `/`, `abs` and comparisons. All of them broadcast as in NumPy.
"""

from typing import Any

import numpy as np


def where(mask: Any, a: Any, b: Any) -> Any:
    return np.where(mask, a, b)


def maximum(a: Any, b: Any) -> Any:
    """`b` where either is NaN."""
    return np.where(a > b, a, b)


def minimum(a: Any, b: Any) -> Any:
    """`b` where either is NaN."""
    return np.where(a < b, a, b)


def sqrt(a: Any) -> Any:
    return np.sqrt(a)


def rint(a: Any) -> Any:
    return np.rint(a)
