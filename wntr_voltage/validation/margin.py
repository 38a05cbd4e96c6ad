"""The unit in which every check reports."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Margin:
    """The worst distance to one kind of limit, negative where the limit is broken, and where and when it occurred.

    `time` is in seconds and `case` names the replayed case. The check passes down to `-tolerance`, the numerical
    noise of the tool that measured it.
    """

    kind: str
    value: float
    unit: str
    element: str
    time: int
    case: str
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.value >= -self.tolerance
