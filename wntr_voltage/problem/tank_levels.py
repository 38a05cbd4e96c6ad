"""(12c): min_level <= level <= max_level in every response. (12a): level >= final_level at the end, on schedule.

A tank that may fill has no upper limit: it shuts its inlet, as in EPANET.
"""

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..settings import Settings
from ..water.network import Network
from .data import Problem
from .limit import ALLOWANCE, Bound, Limit, Quantity, by_element

# Metres: clear of the 0.15 mm within which EPANET takes a tank to be empty or full.
CLEAR_OF_THE_ENDS = 3e-4
# Seconds. No advice is given to shorten a period to less than this.
_SHORT_PERIOD = 900


class TankLevel(Limit):
    MIN = "min_level", "the minimum level of", "tank", "m"
    MAX = "max_level", "the maximum level of", "tank", "m"
    FINAL = "final_level", "the final level of", "tank", "m"

    def bound(self, problem: Problem) -> Bound:
        network, value, sign = problem.network, getattr(problem.limits, self.key), -1 if self is TankLevel.MAX else 1
        if self is not TankLevel.FINAL:
            # A tank that starts on its limit cannot back off from it.
            value = value + sign * np.clip(sign * (problem.start_level - value), 0, problem.backoff.step_m)
        value = value + sign * self.moves(problem, [tank.name for tank in network.tanks])
        return Bound(self, network, Quantity.FINAL_LEVEL if self is TankLevel.FINAL else Quantity.LEVEL, sign, value)

    @property
    def least_margin_m(self) -> float:
        return -5e-4 if self is TankLevel.FINAL else CLEAR_OF_THE_ENDS

    @property
    def checks(self) -> tuple[str, ...]:
        own = "tank_low" if self is TankLevel.MIN else "tank_high"
        return ("final_level",) if self is TankLevel.FINAL else (own, "tank_empty_or_over")

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        settings, drives, connections = problem.settings, problem.drives, problem.settings.pumps.values()
        if self is TankLevel.FINAL:
            baseline = ["set final_level to 'baseline'"] * (settings.final_level == "initial")
            return [*baseline, "give final_level a lower level for this tank"]
        others = len(drives) < len(problem.network.pumps)
        cures = {
            "connect the pumps that fill it": others,
            "lower sigma": problem.responds and not proven,
            "lower demand_sigma": problem.network.demand_sigma is not None,
            "set controls='keep'": others and settings.controls != "keep" and problem.network.floating,
            "lower tank_margin": settings.tank_margin > 0,
            "raise the top of speed_range": self is TankLevel.MIN and any(drive.variable for drive in drives),
        }
        # A proof does not rest on the limits on switching.
        if not proven:
            cures["raise max_starts"] = any(how.max_starts is not None for how in connections)
            cures["shorten min_run"] = any(how.min_run for how in connections)
            cures["shorten min_rest"] = any(how.min_rest for how in connections)
            cures["shorten period"] = problem.network.floating and problem.horizon.period > _SHORT_PERIOD
        return [cure for cure, applies in cures.items() if applies]

    def defaults(self, problem: Problem) -> list[str]:
        return ["the default final_level, 'initial'"] * (
            self is TankLevel.FINAL and problem.settings.final_level == "initial"
        )


def level_limits(settings: Settings, network: Network, own_final_level: Floats) -> tuple[Floats, Floats, Floats]:
    """The least, most and least final level of each tank, given where the model's own run ends."""
    low = np.array([tank.min_level for tank in network.tanks]) + settings.tank_margin
    high = np.array([tank.max_level for tank in network.tanks]) - settings.tank_margin
    final = np.array([tank.initial_level for tank in network.tanks])
    if settings.final_level == "baseline":
        final = np.minimum(final, own_final_level - ALLOWANCE)
    elif isinstance(settings.final_level, dict):
        final = by_element(settings.final_level, final, [tank.name for tank in network.tanks], "tank in final_level")
    for tank, bottom, top, last in zip(network.tanks, low, high, final):
        if bottom >= top:
            raise InputError(f"tank_margin {settings.tank_margin:g} m leaves no room in tank {tank.name!r}; lower it.")
        if top < last <= tank.max_level:
            raise InputError(
                f"Tank {tank.name!r} must end at {last:g} m, but tank_margin keeps it below {top:g} m; lower "
                "tank_margin, or give final_level a lower level for this tank."
            )
        if last > tank.max_level:
            raise InputError(
                f"final_level {last:g} m is above the top of tank {tank.name!r}, {tank.max_level:g} m; "
                "give metres above its floor."
            )
    return low, high, final
