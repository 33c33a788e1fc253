"""The array type of the whole package."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def frozen(values: ArrayLike) -> Array:
    """Return a read-only copy, safe to share between problems and threads."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array
