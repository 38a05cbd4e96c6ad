"""sum(scheduled kW + reserve up + drift up) <= max_power_kw, over the pumps of each site, in every period."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..billing.meters import ALL_PUMPS
from ..errors import unknown_name
from ..settings import Settings
from ..water.timetable import Horizon
from .data import Problem
from .dispatch import DRIFT_UP, POWER, UP
from .limit import Cuts, Limit

# The share of the cap that is left free, as EPANET's versions differ by less than this in a pump's power.
_LEFT_FREE = 1e-3


class PowerCap(Limit):
    MAX = "max_power_kw", "the cap on power at", "site", "kW"

    def cuts(self, problem: Problem, t: int) -> Cuts:
        """A cap of 0 needs no cut: its pumps are not available."""
        period = t + problem.horizon.start // problem.horizon.period
        sites = [site for site in site_caps(problem.settings, problem.horizon) if 0 < site.cap_kw[period] < np.inf]
        slope, names = np.zeros((len(sites), 5, len(problem.drives))), tuple(site.name for site in sites)
        slope[:, [POWER, UP, DRIFT_UP]] = -np.reshape(
            [site.pumps for site in sites], (len(sites), 1, len(problem.drives))
        ).astype(float)
        caps = np.array([site.cap_kw[period] * (1 - _LEFT_FREE) for site in sites])
        return Cuts(caps - self.moves(problem, names), slope, (self,) * len(sites), names)

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        return ["raise max_power_kw"]


@dataclass(frozen=True)
class Site:
    """Which of the scheduled `pumps` share a meter, and their cap in each period since time 0."""

    name: str
    pumps: Flags
    cap_kw: Floats


def site_caps(settings: Settings, horizon: Horizon) -> list[Site]:
    """The sites that have a cap."""
    given, periods, sites = settings.max_power_kw, horizon.end // horizon.period, []
    meters = np.array([how.site or name for name, how in settings.pumps.items()], dtype=str)
    for name, cap in (given if isinstance(given, dict) else {} if given is None else {ALL_PUMPS: given}).items():
        if isinstance(given, dict) and name not in meters:
            raise unknown_name("site in max_power_kw", name, meters.tolist())
        horizon.check_count("max_power_kw", cap)
        kw = np.nan_to_num(np.array(cap, dtype=float), nan=np.inf, posinf=np.inf)
        sites.append(Site(name, (meters == name) | (not isinstance(given, dict)), np.broadcast_to(kw, periods)))
    return sites
