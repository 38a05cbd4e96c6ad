"""A safeguard: pressure >= min(-5 m, the own run's lowest) at each pump's inlet, in every response."""

import numpy as np

from ..arrays import Flags, Floats
from ..water.network import Network
from .data import Problem
from .limit import ALLOWANCE, Bound, Limit
from .pressures import lower_bound

# Metres of pressure below which most pumps cavitate.
LEAST_SUCTION = -5.0


class Suction(Limit):
    MIN = "min_suction", "the least suction at", "junction", "m"

    def bound(self, problem: Problem) -> Bound:
        return lower_bound(self, problem, problem.limits.min_suction)

    @property
    def least_margin_m(self) -> float:
        return -1e-3

    @property
    def checks(self) -> tuple[str, ...]:
        return ("suction",)

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        return ["give that junction a min_pressure of its own"]


def suction_limits(network: Network, own_pressure: Floats, cut_off: Flags, min_pressure: Floats) -> Floats:
    """By junction. There is none where the own run has no water at times, or where a minimum pressure is set."""
    is_inlet = np.isin(np.arange(len(network.junctions)), network.start[network.first_pump :])
    limited = is_inlet & ~cut_off & np.isneginf(min_pressure)
    return np.where(limited, np.minimum(LEAST_SUCTION, own_pressure - ALLOWANCE), -np.inf)
