"""A safeguard: pressure >= min(-5 m, the own run's lowest) at each pump's inlet, in every response."""

import numpy as np

from ..arrays import Flags, Floats
from ..water.network import Network
from .data import Problem
from .limit import ALLOWANCE, Bound, Limit
from .pressures import LEAST_PRESSURE_MARGIN, lower_bound

# Metres of pressure below which most pumps cavitate, and below which no water is liquid.
LEAST_SUCTION, _FULL_VACUUM = -5.0, -10.3


class Suction(Limit):
    MIN = "min_suction", "the least suction at", "junction", "m"

    def bound(self, problem: Problem) -> Bound:
        return lower_bound(self, problem, problem.limits.min_suction)

    @property
    def least_margin_m(self) -> float:
        return LEAST_PRESSURE_MARGIN

    @property
    def checks(self) -> tuple[str, ...]:
        return ("suction",)

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        return ["give that junction a min_pressure of its own"]


def suction_limits(network: Network, own_pressure: Floats, exempt: Flags) -> Floats:
    """By junction."""
    return np.where(_inlets(network) & ~exempt, np.minimum(LEAST_SUCTION, own_pressure - ALLOWANCE), -np.inf)


def at_nominal_elevation(network: Network, own_highest: Floats) -> Flags:
    """The inlets that share their elevation with one where the own run is below a full vacuum all the time.

    No water can be there, so the model has given its pumps one elevation that is not theirs.
    """
    impossible = _inlets(network) & (own_highest < _FULL_VACUUM)
    return _inlets(network) & ~impossible & np.isin(network.elevation, network.elevation[impossible])


def _inlets(network: Network) -> Flags:
    return np.isin(np.arange(len(network.junctions)), network.start[network.first_pump :])
