"""What the load errors do not tell: known swings, the clock, the source's error, and controls that are live.

Each is measured in AC about the period's forecast, as a change of each *output*: the margin of every row, and then
minus the loading of every branch if that is limited. The most that they take together comes off every case.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from .live import span

# Changes are measured one at a time and on the forecast. Together, and under load errors, they differ by this share.
_INTERACTION = 0.05
# A swing's spread is measured with each kind of load erring as one, and may be this many times larger.
_BEYOND_KINDS = 1.3


@dataclass(frozen=True)
class Allowance:
    """The feeder is at one of the period's *moments*: its forecast, or a swing.

    Attributes
    ----------
    changes, spreads
        (moments, outputs): the change on the forecast, and how much more the load errors can then do.
    devices, ranges
        (devices, outputs) per unit, and (moments, least or most, devices). See `live.py`.
    choices
        Each is (alternatives, outputs). One alternative of each holds, at any moment.
    slopes
        (outputs, 3, pumps): what the taps add to a margin per kW of scheduled power, of less power and of more power.
    twice
        A regulator undoes load errors, so this part is counted twice in a bound that also takes off their spread.
    """

    changes: Floats
    spreads: Floats
    devices: Floats | None = None
    ranges: Floats | None = None
    choices: tuple[Floats, ...] = ()
    slopes: Floats | None = None
    twice: Floats | float = 0.0

    @cached_property
    def taken(self) -> Floats:
        """The most that comes off each output."""
        return -self._least(lambda change: change)

    def least_lead(self, rows: Ints, other: int, ratio: Floats, doubt: float) -> Floats:
        """The least change of margin_row - ratio x margin_other. A share `doubt` of their difference may be wrong."""
        unlike = self._largest(lambda change: change[:, rows] - change[:, [other]])
        return self._least(lambda change: change[:, rows] - ratio * change[:, [other]]) - doubt * unlike

    def _least(self, of: Callable[[Floats], Floats]) -> Floats:
        changes = _lowered(of(self.changes)) if self._has_other_causes else of(self.changes)
        least = changes - _BEYOND_KINDS * np.abs(of(self.spreads))
        if self.devices is not None and self.ranges is not None:
            wider = self.ranges + _INTERACTION * np.abs(self.ranges) * [[-1], [1]]
            least += span(of(self.devices), wider)[:, 0]
        return least.min(axis=0) + sum(_lowered(of(choice)).min(axis=0) for choice in self.choices)

    @cached_property
    def _has_other_causes(self) -> bool:
        """Whether swings meet anything but the load errors, whose effect on them is measured."""
        return any(choice.any() for choice in self.choices) or (self.devices is not None and len(self.devices) > 0)

    def _largest(self, of: Callable[[Floats], Floats]) -> Floats:
        """Of what the slopes at the forecast may misjudge. Taps and switches are measured where they act."""
        return (np.abs(of(self.changes)) + np.abs(of(self.spreads))).max(axis=0)


def _lowered(change: Floats) -> Floats:
    return change - _INTERACTION * np.abs(change)
