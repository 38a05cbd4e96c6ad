"""The curtail rule as a controller runs it: it reads its meters, and adds to what the pumps are drawing."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..power.study import FeederStudy
from ..schedule import Schedule
from .day import Hunting

# Readings that the rule may take within a step. If the voltage still turns round in the last of them, it hunts.
_MOST_READINGS, _LAST_READINGS = 40, 10
# It is at rest once a move changes no metered voltage by more than this share of the check's tolerance.
_AT_REST = 0.1


class InstalledRule:
    """See `Pumps` in day.py. It asks what `Result.respond` does for `voltage_pu` and `present_kw`.

    Each pump draws `stray_kw` (periods, pumps) more than it is set to. A meter's error is new at every step, and
    as often as not at one of its ends.
    """

    def __init__(self, schedule: Schedule, study: FeederStudy, stray_kw: Floats, random: np.random.Generator) -> None:
        self._rule, self._stray_kw, self._random = schedule.rule, stray_kw, random
        self._bands = np.stack([table.to_numpy() for table in schedule.power_tables], axis=1)
        self._error_pu, self._period = study.meter_error_pu, study.period
        self._names = [list(dict.fromkeys(meter.node for meter in law.meters)) for law in self._rule.laws]
        place = {name: k for k, name in enumerate(study.node_names)}
        self._nodes = [[place[name] for name in names] for names in self._names]
        self.metered_periods = [t for t, names in enumerate(self._names) if names]
        self.hunting: Hunting | None = 0.0, self._names[self.metered_periods[0]][0], self.metered_periods[0]
        self._t, self._set_kw = -1, self._bands[0, 0]
        self._response_kw, self._is_at_rest = np.zeros(stray_kw.shape), True

    def power(self, t: int, elapsed: float) -> Floats:
        """A period begins at the last one's set points, as far as its own range allows."""
        if t != self._t:
            scheduled, down, up = self._bands[t]
            self._set_kw = np.clip(self._set_kw, scheduled - down, scheduled + up) if self._nodes[t] else scheduled
            self._t, self._response_kw[t] = t, 0
        return self._set_kw + self._stray_kw[t]

    def answer(self, t: int, voltages: Floats, again: Callable[[Floats], Floats], tolerance: float) -> Floats:
        nodes, self._is_at_rest = self._nodes[t], True
        if not nodes:
            return voltages
        noise = self._error_pu * np.clip(self._random.uniform(-2, 2, len(nodes)), -1, 1)
        seen = [voltages[nodes]]
        for _ in range(_MOST_READINGS):
            if np.isnan(seen[-1]).any():
                return voltages
            readings = dict(zip(self._names[t], (seen[-1] + noise).tolist()))
            asked = self._rule.set_points(t, readings, self._set_kw + self._stray_kw[t], self._bands[t])
            if np.array_equal(asked, self._set_kw):
                return voltages
            self._set_kw, voltages = asked, again(asked + self._stray_kw[t])
            seen.append(voltages[nodes])
            if np.abs(seen[-1] - seen[-2]).max() < _AT_REST * tolerance:
                return voltages
        self._is_at_rest = False
        self._note_hunting(t, np.diff(seen[-_LAST_READINGS:], axis=0))
        return voltages

    def _note_hunting(self, t: int, moves: Floats) -> None:
        """A rule that is only slow moves its voltages one way."""
        swing = np.minimum(moves.max(axis=0), -moves.min(axis=0))
        if self.hunting is None or swing.max() > self.hunting[0]:
            self.hunting = float(swing.max()), self._names[t][swing.argmax()], t

    def is_steady(self, t: int) -> bool:
        return self._is_at_rest and not (self._error_pu and self._nodes[t])

    def lasted(self, t: int, seconds: float) -> None:
        self._response_kw[t] += (self._set_kw - self._bands[t, 0]) * seconds / self._period

    def mean_set_points(self) -> Floats:
        """(periods, pumps) kW over the day that was run."""
        return self._bands[:, 0] + self._response_kw
