"""(1)-(4): V_min <= V <= V_max at every watched node, for every load error, under the real-time rule.

Only the feeder can state these limits. `cuts/` finds them as linear cuts on the pumps' powers, and tightens them in AC.
"""

from ..settings import Settings
from .data import Problem
from .limit import Cuts, Limit


class Voltage(Limit):
    LOWER = "lower_voltage", "the lower voltage limit at", "node", "pu"
    UPPER = "upper_voltage", "the upper voltage limit at", "node", "pu"

    def feeder_cuts(self, found: Cuts) -> Cuts:
        return found.of(self)

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        cures = ["widen voltage_limits", "narrow monitor"]
        return ["lower sigma", *cures] if problem.responds else cures

    def defaults(self, problem: Problem) -> list[str]:
        limits = problem.settings.voltage_limits
        if limits != Settings.voltage_limits:
            return []
        return ["the default voltage_limits, {:g} to {:g} pu".format(*limits)]
