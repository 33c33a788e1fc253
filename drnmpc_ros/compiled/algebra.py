"""The reductions and the linear solve that kernels may use, besides `@` and `.T`.

The bodies say what they mean; `codegen` has their machine code.
"""

from typing import Any

import numpy as np


def element(a: Any, index: int) -> Any:
    """One number of a vector. The index must not be negative."""
    return a[index]


def total(a: Any) -> Any:
    """The sum of a vector, or of each column of a matrix."""
    return np.sum(a, axis=0)


def largest(a: Any) -> Any:
    """The maximum of a vector, or of each column of a matrix. A kernel may pass over NaN."""
    return np.max(a, axis=0)


def solve(a: Any, b: Any) -> Any:
    """a⁻¹ b for a symmetric `a`, or NaN if `a` is not positive definite."""
    return np.linalg.solve(a, b) if np.linalg.eigvalsh(a)[0] > 0 else np.full_like(b, np.nan)
