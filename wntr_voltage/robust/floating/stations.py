"""Pumps that feel each other, and the other ways in which they could run in a period."""

from __future__ import annotations

import itertools

import numpy as np

from ...arrays import Flags, Floats
from ...water.simulation import Simulator
from ...water.snapshot import HydraulicsError, Snapshot
from ..dispatch import Cuts
from ..problem import Plan, Problem
from .copies import Copies, Point
from .step import Option

# A larger station changes only one pump at a time.
LARGEST_ENUMERATED = 4
# Where in its range a variable drive is tried when it is switched on.
_SHARES = (0.95, 0.45)


class FullSpeed:
    """Snapshots with the running drives at their highest speed, which show what each can do."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.simulator = Simulator(problem.network, problem.drives, problem.timetable, problem.horizon, False)
        self.speed = np.array([drive.speed_range[1] for drive in problem.drives])
        self._guess: Snapshot | None = None

    def duty(self, t: int, level: Floats, on: Flags) -> tuple[Floats, Floats, Floats]:
        """Flow, lift and kW of each drive at the start of period `t`, with the tanks at `level`."""
        network, hydraulics, drives = self.problem.network, self.simulator.hydraulics, self.simulator.connected
        given = self.simulator.conditions(int(self.problem.horizon.times[t]), on, self.speed, self.speed)
        given.fixed_head[: len(level)] += level
        self._guess = hydraulics.solve(given, self._guess)
        none = np.zeros((len(network.pumps), 0))
        head, _, flow, power = hydraulics.readings(given, self._guess, none, none, none)
        links = network.first_pump + drives
        return flow[drives, 0], head[network.end[links], 0] - head[network.start[links], 0], power[drives, 0]


def _stations(problem: Problem) -> list[Flags]:
    """Group the drives that feed the same zone or that follow one another with no tank between them."""
    network = problem.network
    junctions = len(network.junctions)
    zone = network.zones(network.between_junctions)
    links = network.first_pump + np.array([drive.index for drive in problem.drives])
    inlet, outlet = zone[network.start[links]], zone[network.end[links]]
    in_series = (outlet[:, None] == inlet) & (network.start[links] < junctions)
    related = (outlet[:, None] == outlet) | in_series | in_series.T
    for _ in range(len(links).bit_length()):
        related = related @ related
    return list(np.unique(related, axis=0))


class Options:
    """Finds the options about a point, and runs each for its one period."""

    def __init__(self, copies: Copies) -> None:
        self.copies, self.problem = copies, copies.problem
        self.full_speed = FullSpeed(copies.problem)
        self.stations = _stations(copies.problem)
        self._ranges: dict[tuple[int, bytes], Floats] = {}

    def about(
        self, point: Point, cuts: list[Cuts], stations: list[Flags], periods: range, derivatives: bool = False
    ) -> list[Option]:
        options = []
        for t, station in itertools.product(periods, stations):
            for on in _neighbours(point.plan.on[t], station):
                try:
                    for plan in self._plans(t, point, on, station, cuts[t]):
                        outcome = self.copies.period(t, point.starts[t], plan, point.outcomes[t], derivatives)
                        # The next polish puts a drive back within its range.
                        rows = slice(3 * len(self.problem.network.tanks), self.copies.first_pressure_row)
                        movable = np.tile(self.copies.holds_power, 2)
                        margins = outcome.margins[rows]
                        margins[movable & (margins[:, 0] > -1)] = np.maximum(margins[movable & (margins[:, 0] > -1)], 0)
                        options.append(Option(t, station, plan, outcome))
                except HydraulicsError:
                    continue
        return options

    def setting_range(self, t: int, level: Floats, on: Flags) -> Floats:
        """The least and most setting of each drive, (2, drives), while those in `on` run."""
        key = t, on.tobytes()
        if key not in self._ranges:
            ranges = np.array([drive.speed_range for drive in self.problem.drives]).T
            if (holding := np.flatnonzero(on & self.copies.holds_power)).size:
                _, lift, _ = self.full_speed.duty(t, level, on)
                for k in holding:
                    ranges[:, k] = self.copies.drive_limits[k].power_range(lift[k])
            self._ranges[key] = ranges
        return self._ranges[key]

    def _plans(self, t: int, point: Point, on: Flags, station: Flags, cuts: Cuts) -> list[Plan]:
        now, tanks = point.plan[t], len(self.problem.network.tanks)
        low, high = self.setting_range(t, self.problem.network.levels(point.starts[t, None, :tanks])[0], on)
        started, plans = on & ~now.on, []
        for share in _SHARES if (high > low)[started].any() else _SHARES[:1]:
            setting = np.where(started, low + share * (high - low), np.clip(now.setting, low, high))
            setting = np.where(station, setting * on, now.setting)
            plan = Plan(on, setting, now.down * ~station, now.up * ~station)
            adjustable = on & station & self.copies.holds_power
            if self.problem.responds and adjustable.any() and len(cuts.constant):
                others = point.outcomes[t].dispatch[..., 0] * on
                others[0] = np.where(started, self.copies.most_kw, others[0])
                plan = _with_reserve(plan, others, adjustable, (low, high), cuts, self.problem.symmetric)
            plans.append(plan)
        return plans


def _neighbours(on: Flags, station: Flags) -> list[Flags]:
    members = np.flatnonzero(station)
    sizes = range(1, len(members) + 1) if len(members) <= LARGEST_ENUMERATED else (1,)
    flips = (subset for size in sizes for subset in itertools.combinations(members, size))
    return [on ^ np.isin(np.arange(len(on)), subset) for subset in flips]


def _with_reserve(
    plan: Plan, dispatch: Floats, adjustable: Flags, limits: tuple[Floats, Floats], cuts: Cuts, symmetric: bool
) -> Plan:
    """Give the `adjustable` drives the least common share of their room that meets the cuts."""
    low, high = limits
    dispatch[:3, adjustable] = 0
    dispatch[0, adjustable] = plan.setting[adjustable]
    for side, room in ((1, plan.setting - low), (2, high - plan.setting)):
        direction = np.zeros_like(dispatch)
        direction[[1, 2] if symmetric else [side]] = room * adjustable
        margin = cuts.margin(dispatch)
        gain = cuts.margin(direction) - cuts.constant
        helps = (margin < 0) & (gain > 0)
        dispatch += direction * min(1.01 * np.max(-margin[helps] / gain[helps], initial=0), 1)
    if symmetric:
        dispatch[:3] -= np.maximum(dispatch[0] + dispatch[2] - high, 0) / 2 * adjustable
    setting, down, up = (np.where(adjustable, new, old) for new, old in zip(np.maximum(dispatch, 0), plan.arrays()[1:]))
    return Plan(plan.on, setting, down, up)
