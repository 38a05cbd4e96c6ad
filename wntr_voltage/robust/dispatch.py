"""What the water side and the voltage side tell each other: pump powers one way, linear cuts the other."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats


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

    def stacked(self) -> Floats:
        """The five arrays as one of (periods, 5, pumps), in the order of the fields."""
        return np.stack(
            [self.scheduled_kw, self.reserve_down_kw, self.reserve_up_kw, self.drift_down_kw, self.drift_up_kw], axis=1
        )


@dataclass(frozen=True)
class Cuts:
    """One period's robust voltage limits, projected onto its dispatch: every margin must be at least 0.

    `constant` is (cuts,) in pu and `slope` is (cuts, 5, pumps) in pu per kW, in the order of `Dispatch.stacked`.
    Each cut names the node that it mainly protects, and its side, "lower" or "upper".
    """

    constant: Floats
    slope: Floats
    nodes: tuple[str, ...]
    sides: tuple[str, ...]

    def margin(self, stacked: Floats) -> Floats:
        """Each cut's margin in pu, for one period's (5, pumps) dispatch."""
        return self.constant + np.tensordot(self.slope, stacked, axes=2)
