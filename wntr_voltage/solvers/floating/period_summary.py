"""What the relaxation and the beam know of a period: each mode's tables, added up over its steps."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...water.duals import FAR, fix
from .steady import ruling_tank

# Two modes give a slope only if one draws less than this share of the other's power.
_CLEARLY_SLOWER = 0.95


@dataclass(frozen=True)
class Summary:
    """One group's modes over one whole period in which no tank fills, by the volumes at its start.

    `margin` is (modes, limits, 1 + tanks): the least of those that hang on each tank.
    `sums` is (modes, accounts, 1 + tanks), without the starts, and `rise` is (modes, tanks, 1 + tanks).
    `kw` is (modes, mean or least or most, drives).
    `reserve_kw` is (modes, down or up, drives): how far a drive could respond.
    `peak_kw` is (modes, peaks): the group's part of each. Only `usable` modes may be chosen.
    The last two are (modes, tanks): how much less the volumes rise at the most demand, and with all the reserve down.
    """

    drives: Ints
    kinds: tuple[Ints, ...]
    on: Flags
    usable: Flags
    sums: Floats
    rise: Floats
    margin: Floats
    kw: Floats
    reserve_kw: Floats
    peak_kw: Floats
    demand_fall: Floats
    reserve_fall: Floats


def rise_per_kw(on: Flags, kw: Floats, rise: Floats) -> Floats:
    """(modes, tanks): from each mode to the next slower one with the same pumps, or else to the first, with none."""
    slower = (on[:, None] == on).all(axis=2) & (kw < _CLEARLY_SLOWER * kw[:, None])
    other = np.where(slower, kw, 0).argmax(axis=1)
    return np.maximum(rise - rise[other], 0) / np.maximum(kw - kw[other], 1e-9)[:, None]


def least_by_ruling_tank(margins: Floats, volume: Floats) -> Floats:
    """Of each mode's (limits, 1 + tanks) margins, the least at `volume` among those that hang on the same tank."""
    ruling = ruling_tank(margins)
    values = np.where(ruling[:, None] == np.unique(ruling)[:, None], (margins @ np.r_[1, volume])[:, None], np.inf)
    least = np.take_along_axis(margins, values.argmin(axis=2)[..., None], axis=1)
    fix(least, np.isinf(values.min(axis=2)), FAR)
    return least
