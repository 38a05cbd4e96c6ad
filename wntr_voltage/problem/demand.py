"""Demand errors: each junction takes d + e |d| at any time, for any |e| <= demand_sigma.

No head or level rises when a junction takes more. So the lower copy of the network takes the most, and the upper copy
the least; docs/method.md has the proof.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..settings import Settings
from ..water.timetable import Horizon
from .limit import by_element


def demand_sigmas(settings: Settings, junctions: Sequence[str], horizon: Horizon) -> Floats:
    """(periods since time 0, or 1 if they are alike; junctions). Those that a mapping leaves out are certain."""
    given, periods = settings.demand_sigma, horizon.end // horizon.period
    table = given if isinstance(given, dict) else {"": given}
    for values in table.values():
        horizon.check_count("demand_sigma", values)
    rows = periods if any(isinstance(values, tuple) for values in table.values()) else 1
    if not isinstance(given, dict):
        return np.broadcast_to(np.reshape(given, (rows, 1)), (rows, len(junctions)))
    columns = {name: np.broadcast_to(values, rows) for name, values in given.items()}
    return by_element(columns, np.zeros((len(junctions), rows)), junctions, "junction in demand_sigma").T
