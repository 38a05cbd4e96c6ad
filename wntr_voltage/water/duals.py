"""Arrays whose last axis is 1 + unknowns: a value, then its derivatives."""

from collections.abc import Callable

import numpy as np

from ..arrays import Flags, Floats
from .simulation import Run

# The margin of a limit that does not apply.
FAR = 10.0

# A run, and the matrix that turns derivatives by its parameters into derivatives by the period's unknowns.
Chained = tuple[Run, Floats]


def least(values: Floats) -> Floats:
    """The least along the first axis of (instants, elements, 1 + unknowns), with its derivatives."""
    if len(values) == 1:
        return values[0]
    return values[values[:, :, 0].argmin(axis=0), np.arange(values.shape[1])]


def most(values: Floats) -> Floats:
    return -least(-values)


def by_step(run: Run, values: Floats, extreme: Callable[[Floats], Floats]) -> Floats:
    """The extreme over the instants within each fixed step."""
    steps = run.interval[-1] + 1
    if steps == len(values):
        return values
    return np.array([extreme(values[run.interval == k]) for k in range(steps)])


def fix(margins: Floats, rows: Flags | slice, value: float) -> None:
    """Make some rows a constant."""
    margins[rows] = 0
    margins[rows, 0] = value
