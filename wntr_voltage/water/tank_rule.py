"""How valve and booster tanks follow the pumps."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints


@dataclass(frozen=True)
class TankRule:
    """Each tank's inflow moves from its scheduled value towards that of an extreme case, which keeps (19).

    `inflow` is (cases, steps, tanks) in m3/s: scheduled, least pumping, most pumping. All tanks of a zone move by
    one fraction, the one that gives the zone's connected pumps the total power asked of them. `tank_zone` and
    `pump_zone` number the zones; a tank that no connected pump feeds has -1, and keeps to its schedule.
    """

    inflow: Floats
    tank_zone: Ints
    pump_zone: Ints

    def at(self, step: int, fractions: Floats) -> Floats:
        """The tanks' inflows for a fraction in [-1, 1] for each zone."""
        scheduled, least, most = self.inflow[:, step]
        fraction = np.append(fractions, 0.0)[self.tank_zone]
        return scheduled + fraction * np.where(fraction > 0, most - scheduled, scheduled - least)
