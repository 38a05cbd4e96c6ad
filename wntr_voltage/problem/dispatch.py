"""The pumps' powers, which are all that the feeder sees of the water network."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats

# The rows of `Dispatch.stacked`.
POWER, DOWN, UP, DRIFT_DOWN, DRIFT_UP = range(5)
# A drive's whole power counts as this many metres, so that all margins have about the same size.
POWER_IN_METRES = 10.0


@dataclass(frozen=True)
class Dispatch:
    """Electrical power of the connected pumps. Each array is (periods, pumps), in kW over all phases.

    The rule may set a pump anywhere from `scheduled_kw - reserve_down_kw` to `scheduled_kw + reserve_up_kw`:
    the paper's 3 p_nom, R_dn and R_up. On top of that its power may stray, beyond the rule's control, by up to
    `drift_down_kw` and `drift_up_kw`, as that of a pump that holds its speed does with head.
    """

    scheduled_kw: Floats
    reserve_down_kw: Floats
    reserve_up_kw: Floats
    drift_down_kw: Floats
    drift_up_kw: Floats

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the most that each pump can draw."""
        least = self.scheduled_kw - self.reserve_down_kw - self.drift_down_kw
        return least, self.scheduled_kw + self.reserve_up_kw + self.drift_up_kw

    def stacked(self) -> Floats:
        """The five arrays as one of (periods, 5, pumps), in the order of the fields."""
        return np.stack(list(vars(self).values()), axis=1)
