"""The planning table of voltage gained per kW."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError
from .grid import Diverged, Grid
from .study import FeederStudy, check_study


def voltage_gain(study: FeederStudy, power_flow: str) -> pd.DataFrame:
    """Voltage gained in pu per kW curtailed: a row for each watched bus, a column for each pump.

    It is taken at the bus's lowest phase, in the period whose loads are heaviest, with the pumps off and taps held.
    """
    check_study(study)
    grid = Grid(replace(study, live=False), power_flow)
    heaviest = max(range(len(study.times)), key=study.load_kw)
    with grid.running():
        try:
            point = grid.point(heaviest, np.zeros(len(study.sites)))
        except Diverged:
            raise InputError("The feeder's AC power flow does not converge at its peak. Lower load_scale.") from None
    rows = grid.rows
    voltage = rows.voltages(point.settled)[0]
    gain = -point.slopes.pumps[: rows.nodes] / (2 * rows.scale[0] * np.maximum(voltage, 1e-6))[:, None]
    lowest: dict[str, int] = {}
    for k, (bus, _) in enumerate(study.watched):
        if bus not in lowest or voltage[k] < voltage[lowest[bus]]:
            lowest[bus] = k
    index = pd.Index(list(lowest), name="bus")
    return pd.DataFrame(gain[list(lowest.values())], index=index, columns=[site.name for site in study.sites])
