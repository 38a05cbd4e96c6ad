"""The unit in which every check reports."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..errors import on_the_clock


@dataclass(frozen=True)
class Margin:
    """The worst distance to one kind of limit, negative where the limit is broken, and where and when it occurred.

    `time` is in seconds and `case` names the replayed case. The check passes down to `-tolerance`, the numerical
    noise of the tool that measured it. An `advisory` one is a voltage in AC, for a result that does not claim it.
    """

    kind: str
    value: float
    unit: str
    element: str
    time: int
    case: str
    tolerance: float
    advisory: bool = False

    @property
    def passed(self) -> bool:
        return self.value >= -self.tolerance

    def describe(self, clock_start: int) -> str:
        when = on_the_clock(self.time, clock_start, ends=True)
        if self.passed and self.value < 0:
            amount = f"0 {self.unit}".strip() + f" to within {self.tolerance:.2g}"
        else:
            amount = f"{self.value:+.4g} {self.unit}".strip()
        return f"{self.kind} {amount} at {self.element}, {when} ({self.case})"


def least_of(
    kind: str, unit: str, names: list[str], times: Ints, values: Floats, case: str, tolerance: float = 0
) -> Iterator[Margin]:
    """A margin for each element that has a limit."""
    for k in np.flatnonzero(np.isfinite(values).any(axis=0)).tolist():
        when = values[:, k].argmin()
        yield Margin(kind, float(values[when, k]), unit, names[k], int(times[when]), case, tolerance)


def worst_of_each_kind(margins: Iterable[Margin]) -> tuple[Margin, ...]:
    worst: dict[str, Margin] = {}
    for margin in margins:
        known = worst.get(margin.kind)
        if known is None or (margin.passed, margin.value) < (known.passed, known.value):
            worst[margin.kind] = margin
    return tuple(worst.values())
