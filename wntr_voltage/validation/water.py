"""The water limits, measured on a run of EPANET."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..epanet.text import InpText
from ..schedule import Schedule
from ..settings import PumpConnection
from .margin import Margin
from .replay import Trace

# EPANET shuts a tank's outlet or inlet within 0.15 mm of its ends.
_AT_THE_END = 1.6e-4
# Metres. EPANET's accuracy leaves this in a head, and its whole seconds in a level and in a day's last level.
HEAD_NOISE, _LEVEL_NOISE, _FINAL_NOISE = 0.01, 1e-3, 2e-3
# Metres by which a level may leave the result's tables, which stand in for EPANET's own steps.
BAND = 0.05
# Shares that the drives' closed loop leaves: of a speed or flow, of a set point, and of the band of power.
_PUMP_NOISE, _HOLD_NOISE, _POWER_NOISE = 1e-3, 2e-3, 5e-3
# The share of the pumps' power by which EPANET's accuracy may pass a cap.
CAP_NOISE = 1e-4
# The share of a reservoir's turnover that EPANET's accuracy leaves in what it supplies.
_VOLUME_NOISE = 2e-4
# Metres within which EPANET takes a rule's level to be reached.
_RULE_TOLERANCE = 1e-3
# m3/s below which a tank is at rest.
_STILL = 1e-6

# A kind of margin, its unit and tolerance, the elements, the times, and its values by time and element.
_Measure = tuple[str, str, float, Sequence[str], Ints, Floats]


def _flow_limits(how: PumpConnection, design_flow: float) -> list[list[float]]:
    """The least and the most flow, each as a constant and a part that goes with speed."""
    if isinstance(how.flow_range, str):
        return [[0, 0.7 * design_flow], [0, 1.2 * design_flow]]
    return [[flow, 0] for flow in how.flow_range or (-np.inf, np.inf)]


class WaterCheck:
    """Turns traces into margins."""

    def __init__(self, schedule: Schedule) -> None:
        self._operation, self._pumps = schedule.operation, schedule.connected
        self._junctions, self._tanks = list(schedule.scheduled.pressure), list(schedule.scheduled.tank_level)
        self._levels = [case.tank_level.to_numpy() for case in schedule.cases]
        self._kw = [case.pump_power_kw[self._pumps].to_numpy() for case in (schedule.lower, schedule.upper)]
        self._flow_limits = np.array(
            [
                _flow_limits(how, flow)
                for how, flow in zip(schedule.settings.pumps.values(), self._operation.design_flow)
            ]
        )
        self._sites = schedule.sites
        self._triggers = schedule.first_to_fire(1), schedule.first_to_fire(-1)
        self._proved = not self._operation.kept or self._operation.tank_rule is not None
        self._told = np.array(self._operation.formulations, dtype=str) != "floating"
        ends = InpText(self._operation.inp).tank_ends()
        self._bottom, self._top = np.array([ends[name] for name in self._tanks]).reshape(-1, 2).T

    def failures(self, trace: Trace, case: str, kw_range: Sequence[Floats] | None) -> list[Margin]:
        """The worst margin of each element that breaks a limit. The pumps' power is checked only if given a range."""
        found = []
        for kind, unit, tolerance, names, times, values in self._measures(trace, case == "scheduled", kw_range):
            for k in np.flatnonzero((values < -tolerance).any(axis=0)).tolist():
                when = values[:, k].argmin()
                found.append(Margin(kind, float(values[when, k]), unit, names[k], int(times[when]), case, tolerance))
        return found

    def margins(self, trace: Trace, case: str) -> list[Margin]:
        """The worst margin of each kind in one run. The final level is limited only in the case "scheduled"."""
        found = []
        limits = self._measures(trace, case == "scheduled", self._kw if self._proved else None)
        for kind, unit, tolerance, names, times, values in (*limits, *self._agreement(trace, case == "scheduled")):
            if values.size:
                when, where = np.unravel_index(np.argmin(values), values.shape)
                if (value := float(values[when, where])) != np.inf:
                    found.append(Margin(kind, value + 0.0, unit, names[int(where)], int(times[when]), case, tolerance))
        return found

    def _agreement(self, trace: Trace, on_schedule: bool) -> Iterator[_Measure]:
        """Of the levels with the result's tables. With controls left on, its bounds are only what was seen."""
        boundaries, (scheduled, lowest, highest) = self._operation.horizon.boundaries, self._levels
        level = trace.level[np.searchsorted(np.append(trace.time, boundaries[-1]), boundaries)]
        if self._proved:
            yield "tank_bounds", "m", BAND, self._tanks, boundaries, np.minimum(level - lowest, highest - level)
        if on_schedule:
            yield "tank_schedule", "m", BAND, self._tanks, boundaries, -np.abs(level - scheduled)

    def _measures(self, trace: Trace, on_schedule: bool, kw_range: Sequence[Floats] | None) -> Iterator[_Measure]:
        operation, limits, horizon = self._operation, self._operation.limits, self._operation.horizon
        yield "pressure_low", "m", HEAD_NOISE, self._junctions, trace.time, trace.pressure - limits.min_pressure
        yield "pressure_high", "m", HEAD_NOISE, self._junctions, trace.time, limits.max_pressure - trace.pressure
        yield "suction", "m", HEAD_NOISE, self._junctions, trace.time, trace.pressure - limits.min_suction

        ends, level = np.append(trace.time[1:], horizon.end), trace.level[1:]
        # A tank that empties may pass its bottom by a second's flow. Whether it may empty is checked below.
        least, most = operation.level_limits[:, horizon.periods_around(ends)]
        yield "tank_low", "m", _LEVEL_NOISE, self._tanks, ends, np.maximum(level, self._bottom) - least.max(axis=0)
        yield "tank_high", "m", _LEVEL_NOISE, self._tanks, ends, most.min(axis=0) - level
        if operation.triggers is not None:
            floor, ceiling = (levels[horizon.periods_around(ends)] for levels in self._triggers)
            yield "trigger_floor", "m", 0, self._tanks, ends, level - floor.max(axis=0) - _RULE_TOLERANCE
            yield "trigger_ceiling", "m", 0, self._tanks, ends, ceiling.min(axis=0) - level - _RULE_TOLERANCE
        # EPANET holds a level at its end, so a tank that runs dry or over would show a margin of 0 above.
        stuck = (level < self._bottom + _AT_THE_END) | ((level > self._top - _AT_THE_END) & self._told)
        if stuck.any():
            lasts = np.append(np.diff(ends), 1)[:, None] * stuck
            # A tank that may empty counts only while it stays so, which is how its allowance was measured.
            still = np.diff(np.append(trace.time, horizon.end))[:, None] * (
                stuck & (trace.level[:-1] < self._bottom + _AT_THE_END)
            )
            seconds = np.where(
                operation.empty_seconds > 0,
                np.maximum(still.sum(axis=0) - operation.empty_seconds, 0),
                lasts.sum(axis=0),
            )
            when_first = -seconds * (stuck.cumsum(axis=0) == 1)
            yield "tank_empty_or_over", "s", 0, self._tanks, ends, when_first
        if on_schedule:
            yield "final_level", "m", _FINAL_NOISE, self._tanks, ends[-1:], level[-1:] - limits.final_level
            m3 = (ends - trace.time) @ trace.water
            for row in operation.volume_limits:
                left = np.array([[row.most - row.weights @ m3]])
                yield row.kind, "m3", _VOLUME_NOISE * row.turnover, [row.element], ends[-1:], left

        # The last instant has no length, so only its pressures count.
        running = operation.on[trace.period] & (trace.time < horizon.end)[:, None]
        flow_range = self._flow_limits[:, :, 0].T[:, None] + self._flow_limits[:, :, 1].T[:, None] * trace.speed
        band = (-np.inf, np.inf) if kw_range is None else [kw[trace.period] for kw in kw_range]
        for kind, unit, tolerance, values, (low, high) in (
            ("pump_speed", "", _PUMP_NOISE, trace.speed, operation.speed_range.T),
            ("pump_flow", "m3/s", _PUMP_NOISE * trace.flow.max(), trace.flow, flow_range),
            ("pump_power", "kW", _POWER_NOISE * self._kw[1].max(), trace.kw, band),
        ):
            inside = np.where(running, np.minimum(values - low, high - values), np.inf)
            yield kind, unit, tolerance, self._pumps, trace.time, inside
        for site in self._sites:
            cap = site.cap_kw[np.minimum(trace.time, horizon.end - 1) // horizon.period]
            drawn = (trace.kw * running) @ site.pumps
            yield "max_power_kw", "kW", CAP_NOISE * drawn.max(), [site.name], trace.time, (cap - drawn)[:, None]
        yield "power_held", "share", _HOLD_NOISE, self._pumps, trace.time, -np.abs(trace.unmet) * running

        if "valve" in operation.formulations:
            head = np.where(trace.tank_flow > 0, trace.port_level - self._top, level - trace.port_level)
            flowing = (np.abs(trace.tank_flow) > _STILL) & (np.array(operation.formulations) == "valve")
            yield "valve_head", "m", HEAD_NOISE, self._tanks, trace.time, np.where(flowing, head, np.inf)
        if not trace.balanced.all():
            so_far = np.cumsum(~trace.balanced, dtype=float)[:, None]
            yield "epanet_balanced", "instants", 0, ["the network"], trace.time, -so_far
