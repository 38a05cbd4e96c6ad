"""A day as a time series, in which whatever sets the pumps may answer the voltages."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..power.circuit import DayStep, Moment, Referee
from ..power.study import FeederStudy

# The own controls switch a pump at any time. That is placed to within this part of a period.
_PARTS = 12

Hunting = tuple[float, str, int]
"""The most pu by which a rule kept a node swinging, that node, and the period."""


class Pumps(Protocol):
    """What sets the pumps. `hunting` is None if it reads no voltage."""

    hunting: Hunting | None

    def power(self, t: int, elapsed: float) -> Floats:
        """The kW at which a step begins, whose middle is at that share of period `t`."""

    def answer(self, t: int, voltages: Floats, again: Callable[[Floats], Floats], tolerance: float) -> Floats:
        """The voltages once it has come to rest. `again` gives those of the same instant at other kW."""

    def is_steady(self, t: int) -> bool:
        """Whether it would stay as it is, if the feeder did."""

    def lasted(self, t: int, seconds: float) -> None:
        """A step has passed at the present power."""


@dataclass
class Timetabled:
    """Pumps at (periods, pumps) kW; or at (periods, parts, pumps), for equal parts of each period."""

    kw: Floats
    hunting: Hunting | None = None

    def power(self, t: int, elapsed: float) -> Floats:
        return self.kw[t] if self.kw.ndim == 2 else self.kw[t, int(elapsed * self.kw.shape[1])]

    def answer(self, t: int, voltages: Floats, again: Callable[[Floats], Floats], tolerance: float) -> Floats:
        return voltages

    def is_steady(self, t: int) -> bool:
        return True

    def lasted(self, t: int, seconds: float) -> None:
        """Nothing is kept."""


def as_switched(own_kw: Floats) -> Floats:
    """(periods, parts, pumps) kW from `Schedule.own_kw`. A pump that is switched first stays as it was."""
    mean, least, most = own_kw
    kw, middles = np.repeat(mean[:, None], _PARTS, axis=1), (np.arange(_PARTS) + 0.5) / _PARTS
    for t, pump in np.argwhere((least == 0) & (most > 0)).tolist():
        share = mean[t, pump] / most[t, pump]
        was_running = kw[t - 1, -1, pump] > 0 if t else not least[1:2, pump].any()
        kw[t, :, pump] = most[t, pump] * (middles < share if was_running else middles > 1 - share)
    return kw


class TimeSeries:
    """The tool's own, with its controls on."""

    def __init__(self, study: FeederStudy, referee: Referee, on_feeder: list[bool] | slice, with_loading: bool) -> None:
        self.evolves, self._referee, self._mine = study.circuit.evolves, referee, on_feeder
        self._with_loading, self._steps = with_loading, bool(study.circuit.stepping)
        self._pending: deque[DayStep] = deque()
        self._solved = referee.day(iter(self._pending.popleft, None), study.feeder.reference)

    def solve(self, t: int, step: DayStep) -> Floats:
        self._pending.append(replace(step, pump_kw=step.pump_kw[self._mine]))
        return next(self._solved)

    def loading(self) -> Floats:
        return self._referee.loading() if self._with_loading else np.zeros(0)

    def positions(self) -> Floats:
        return self._referee.positions() if self._steps else np.zeros(0)


class HeldFeeder:
    """One whose controls hold. `voltages` takes the period, the moment, the errors and the pumps' kW."""

    evolves = False

    def __init__(self, voltages: Callable[[int, Moment, Floats, Floats], Floats]) -> None:
        self._voltages = voltages

    def solve(self, t: int, step: DayStep) -> Floats:
        return self._voltages(t, step.moment, step.errors, step.pump_kw)

    def loading(self) -> Floats:
        return np.zeros(0)

    def positions(self) -> Floats:
        return np.zeros(0)


@dataclass(frozen=True)
class FeederDay:
    """`voltages` is (least or most, `periods`, nodes), and `loading` the highest of each branch in each period.

    `operations` counts the steps that each of `Circuit.stepping` made, after it first came to rest.
    """

    periods: list[int]
    voltages: Floats
    loading: Floats
    operations: Floats
    hunting: Hunting | None
    held: bool


def run_day(
    feeder: TimeSeries | HeldFeeder,
    steps: Mapping[int, list[tuple[float, float, Moment]]],
    errors: Floats,
    source_errors: Floats | None,
    pumps: Pumps,
    tolerance: float,
) -> FeederDay:
    """`steps` has those of `FeederStudy.steps` by period. One in which nothing can have changed is not solved."""
    extremes, loading, positions = [], [], []
    for t, own in steps.items():
        source_error = 0.0 if source_errors is None else float(source_errors[t])
        end, length = own[-1][0], sum(seconds for _, seconds, _ in own)
        voltages, loadings, last = [], [], None
        for clock, seconds, moment in own:
            kw = pumps.power(t, 1 - (end - clock + seconds / 2) / length)
            if feeder.evolves or not pumps.is_steady(t) or last != (moment, kw.tobytes()):
                step = DayStep(replace(moment, clock=clock, source_error=source_error), seconds, errors[t], kw)
                voltages.append(pumps.answer(t, feeder.solve(t, step), _again(feeder, t, step), tolerance))
                loadings.append(feeder.loading())
                positions.append(feeder.positions())
                last = moment, pumps.power(t, 1 - (end - clock + seconds / 2) / length).tobytes()
            pumps.lasted(t, seconds)
        extremes.append([np.min(voltages, axis=0), np.max(voltages, axis=0)])
        loading.append(np.max(loadings, axis=0))
    operations = np.abs(np.diff(positions, axis=0)).sum(axis=0)
    held = isinstance(feeder, HeldFeeder)
    return FeederDay(list(steps), np.swapaxes(extremes, 0, 1), np.array(loading), operations, pumps.hunting, held)


def _again(feeder: TimeSeries | HeldFeeder, t: int, step: DayStep) -> Callable[[Floats], Floats]:
    return lambda kw: feeder.solve(t, replace(step, seconds=0, pump_kw=kw))
