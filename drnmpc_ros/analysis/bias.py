"""Whether the mean of the residuals is an error of the model, and not chance."""

import math

import numpy as np
from scipy.special import stdtrit

from drnmpc_ros.arrays import Array
from drnmpc_ros.learning.series import Flags

_BATCHES = 20
_SIGNIFICANCE = 0.01  # for all the states together
_NOTICEABLE = 0.5  # of the spread that the rest of the disturbance builds up over the horizon
_ROUNDING = 1e-12


def biased_states(w: Array, horizon: int) -> Flags:
    """Return, for each state, whether the residuals `w` (M × nx) have a bias that matters.

    The test is Student's, on the means of consecutive batches, so it allows for correlation in
    time: slow wind makes a mean less certain, and sensor noise, which cancels, more so.
    """
    count = min(_BATCHES, len(w))
    means = np.array([batch.mean(axis=0) for batch in np.array_split(w, count)])
    bias, error = np.abs(w.mean(axis=0)), means.std(axis=0, ddof=1) / math.sqrt(count)
    is_real = bias > stdtrit(count - 1, 1 - _SIGNIFICANCE / (2 * w.shape[1])) * error + _ROUNDING
    return is_real & (bias * horizon > _NOTICEABLE * error * math.sqrt(len(w) * horizon))
