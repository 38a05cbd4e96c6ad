"""Names for the array types that pass between layers, and two operations on stepwise series."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger]
Flags = NDArray[np.bool_]


def integral_between(times: Floats | Ints, values: Floats, boundaries: Ints) -> Floats:
    """Between each two `boundaries`, of (instants, columns) `values` that hold from each of `times` to the next."""
    total = np.vstack([np.zeros(values.shape[1]), np.cumsum(values[:-1] * np.diff(times)[:, None], axis=0)])
    before = np.searchsorted(times, boundaries, side="right") - 1
    return np.diff(total[before] + values[before] * (boundaries - times[before])[:, None], axis=0)


def stretches(flags: Flags) -> Ints:
    """(stretches, 2): the first index of each run of True, and the one after its last."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)
