"""A plan run through three copies of the network: the scheduled one and the two crossed ones that bound it.

Arrays of floats here have a last axis of 1 + unknowns: a value, then its derivatives by one period's unknowns.
Those are the stores of each copy at the period's start, then the drives' settings, R_dn and R_up.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...arrays import Flags, Floats
from ...water.compiled import Compiled, slope
from ...water.drive import LEAST_LIFT, Drive
from ...water.simulation import Run, Simulator
from ..dispatch import Dispatch
from ..problem import LOWER, SCHEDULED, UPPER, Plan, Problem, Watch

# The margin of a limit that does not apply.
FAR = 10.0
# A drive's whole power counts as this many metres, so that all margins have about the same size.
POWER_IN_METRES = 10.0
# Every margin is kept this far above 0, and counts as met down to half of it.
SPARE = 0.002
_LIFT_POINTS = 5


@dataclass(frozen=True)
class Outcome:
    """One period: its three runs, the stores that it ends with, its limits' margins and its cost.

    `dispatch` is in the layout of `Dispatch.stacked`. `lift` is (least or most, steps, drives).
    """

    period: int
    on: Flags
    runs: tuple[Run, Run, Run]
    end: Floats
    margins: Floats
    cost: Floats
    peak_kw: Floats
    dispatch: Floats
    lift: Floats


@dataclass(frozen=True)
class Point:
    """A plan and what comes of it."""

    plan: Plan
    starts: Floats
    outcomes: tuple[Outcome, ...]
    cost: float

    @property
    def disorder(self) -> float:
        """How far the step's length may carry a response beyond the copies. A tank that they agree on is left out."""
        parted = [outcome.runs for outcome in self.outcomes if outcome.runs[LOWER] is not outcome.runs[UPPER]]
        if not parted:
            return 0.0
        disorder = np.max([run.disorder for runs in parted for run in runs], axis=0)
        spread = np.max([np.ptp([run.store[-1, :, 0] for run in runs], axis=0) for runs in parted], axis=0)
        return float(np.minimum(disorder, 3 * spread).max(initial=0))

    @property
    def dispatch(self) -> Dispatch:
        return Dispatch(*np.stack([outcome.dispatch[..., 0] for outcome in self.outcomes], axis=1))


def least(values: Floats) -> Floats:
    """The least along the first axis of (instants, elements, 1 + unknowns), with its derivatives."""
    if len(values) == 1:
        return values[0]
    return values[values[:, :, 0].argmin(axis=0), np.arange(values.shape[1])]


def most(values: Floats) -> Floats:
    return -least(-values)


def _envelope(drive: Drive) -> Compiled:
    """For a few lifts: the least and most kW of a drive that holds power; else flow and kW at a speed. With slopes."""
    lift, speed, most_flow = ca.SX.sym("lift", _LIFT_POINTS), ca.SX.sym("speed"), ca.SX.sym("most_flow")
    one = ca.SX.sym("lift")
    if drive.holds_power:
        first, second = drive.power_range(one)
    else:
        first = ca.fmin(ca.fmax(drive.law.flow(ca.fmax(one, LEAST_LIFT), speed), 0), most_flow)
        second = drive.law.power_kw(first, ca.fmax(one, drive.law.lift(most_flow, speed)), speed)
    row = ca.horzcat(first, second, slope(first, one), slope(second, one), slope(first, speed))
    each = ca.Function("each", [one, speed, most_flow], [row])
    return Compiled([lift, speed, most_flow], [ca.vertcat(*(each(x, speed, most_flow) for x in ca.vertsplit(lift)))])


class Copies:
    """Evaluates plans for one problem. `rows` names each margin as (kind, element)."""

    def __init__(self, problem: Problem, most_kw: Floats, watch: Watch) -> None:
        self.problem, self.most_kw, self._watch = problem, most_kw, watch
        network, limits, drives = problem.network, problem.limits, problem.drives
        self.simulator = Simulator(network, drives, problem.timetable, problem.horizon, hold_power=True)
        self.holds_power = np.array([drive.holds_power for drive in drives])
        self.count = 3 if problem.responds and self.holds_power.any() else 1
        self.states = self.count * len(network.tanks)
        self.unknowns = self.states + 3 * len(drives)
        self.envelopes = [_envelope(drive) for drive in drives]
        links = network.first_pump + self.simulator.connected
        self._inlet, self._outlet = network.start[links], network.end[links]
        self._low = np.flatnonzero(np.isfinite(limits.min_pressure))
        self._high = np.flatnonzero(np.isfinite(limits.max_pressure))
        self.rows = [
            *((kind, tank.name) for kind in ("min_level", "max_level", "final_level") for tank in network.tanks),
            *((kind, drive.name) for kind in ("least_power", "most_power") for drive in drives),
            *(("min_pressure", network.junctions[k]) for k in self._low),
            *(("max_pressure", network.junctions[k]) for k in self._high),
        ]
        self.first_pressure_row = 3 * len(network.tanks) + 2 * len(drives)
        self._bottom, self._top, self._final = (
            network.stores(levels) for levels in (limits.min_level, limits.max_level, limits.final_level)
        )
        # A tank that must end full cannot do so with anything to spare.
        self._final = np.minimum(self._final, self._top - np.where(problem.may_fill, 1, 2) * SPARE)
        self._chains = [self._chain(copy) for copy in (SCHEDULED, LOWER, UPPER)]

    def _chain(self, copy: int) -> Floats:
        """The matrix that turns derivatives by one run's parameters into derivatives by the unknowns."""
        tanks, drives = len(self.problem.network.tanks), len(self.problem.drives)
        unknown = np.eye(1 + self.unknowns)
        setting, down, up = unknown[1 + self.states :].reshape(3, drives, -1)
        stores = unknown[1 + copy % self.count * tanks :][:tanks]
        low, high = setting - down, setting + up
        delivers, draws = ((setting, setting), (low, high), (high, low))[copy]
        return np.vstack([unknown[:1], stores, delivers, draws])

    def evaluate(self, plan: Plan, near: Point | None = None) -> Point:
        """Run the whole horizon. `near` is a similar point, which gives first guesses and any unchanged periods."""
        problem = self.problem
        start = np.tile(problem.network.stores(problem.start_level), self.count)
        starts: list[Floats] = []
        outcomes: list[Outcome] = []
        for t in range(problem.horizon.periods):
            similar = near.outcomes[t] if near else None
            same = near and all(
                map(np.array_equal, (start, *plan[t].arrays()), (near.starts[t], *near.plan[t].arrays()))
            )
            if similar is None or not same:
                guide = similar or (outcomes[-1] if outcomes else None)
                similar = self.period(t, start, plan[t], guide, derivatives=True)
            starts.append(start)
            outcomes.append(similar)
            start = similar.end[:, 0]
        cost = sum(outcome.cost[0] for outcome in outcomes)
        cost += problem.tariff.demand_charge * max(outcome.peak_kw[0] for outcome in outcomes)
        return Point(plan, np.array(starts), tuple(outcomes), float(cost))

    def period(self, t: int, start: Floats, plan: Plan, near: Outcome | None, derivatives: bool) -> Outcome:
        """Run period `t` from the stores `start`, under that period's `plan`."""
        problem = self.problem
        self._watch.remaining()
        runs = self._runs(t, start.reshape(self.count, -1), plan, near, derivatives)
        width = 1 + self.unknowns if derivatives else 1
        chains: list[Floats] = self._chains if derivatives else [np.ones((1, 1))] * 3
        decided = np.eye(1 + self.unknowns)[1 + self.states :, :width].reshape(3, -1, width)
        decided[:, :, 0] = plan.setting, plan.down, plan.up

        scheduled, drives = runs[SCHEDULED], self.simulator.connected
        steps = (scheduled.time - problem.horizon.start) // problem.horizon.step
        prices = problem.tariff.energy[steps.astype(int), :, None]
        cost = scheduled.integral(scheduled.pump_kw * prices).sum(axis=0) @ chains[SCHEDULED] / 3600
        cost += problem.tariff.reserve[t] @ (decided[1] + decided[2]) * problem.horizon.period / 3600
        peak = most(scheduled.pump_kw.sum(axis=1, keepdims=True))[0] @ chains[SCHEDULED]

        lift = self._lift(runs, chains)
        dispatch = np.zeros((5, len(drives), width))
        dispatch[0] = scheduled.integral(scheduled.pump_kw[:, drives]) @ chains[SCHEDULED] / problem.horizon.period
        dispatch[1:3] = decided[1:]
        drive_margins = np.zeros((2, len(drives), width))
        drive_margins[:, :, 0] = FAR
        for k in np.flatnonzero(plan.on).tolist():
            if self.holds_power[k]:
                dispatch[0, k] = decided[0, k]
                drive_margins[:, k] = self._power_margins(k, lift[:, :, k], *decided[:, k])
            else:
                drive_margins[:, k], extremes = self._speed_margins(k, lift[:, :, k], decided[0, k], runs)
                dispatch[3:, k, 0] = np.maximum((extremes - dispatch[0, k, 0]) * [-1, 1], 0)

        margins = np.vstack([*self._tank_margins(t, runs, chains), *drive_margins, *self._pressures(runs, chains)])
        margins[:, 0] -= SPARE
        end = np.vstack([runs[copy].store[-1] @ chains[copy] for copy in range(self.count)])
        return Outcome(t, plan.on, runs, end, margins, cost, peak, dispatch, lift[..., 0])

    def _runs(self, t: int, start: Floats, plan: Plan, near: Outcome | None, derivatives: bool) -> tuple[Run, Run, Run]:
        """The upper copy delivers q(P_max) and draws q(P_min), and the lower copy the reverse."""
        problem = self.problem
        low, high = plan.setting - plan.down, plan.setting + plan.up
        time = problem.horizon.start + t * problem.horizon.period
        runs: list[Run] = []
        for copy, settings in enumerate(((plan.setting, plan.setting), (low, high), (high, low))):
            stores = start[copy % self.count]
            if runs and np.array_equal(low, high) and np.array_equal(stores, start[SCHEDULED]):
                runs.append(runs[SCHEDULED])
                continue
            if near is not None and near.period == t and np.array_equal(near.on, plan.on):
                guesses = near.runs[copy].at_steps
            else:
                guesses = (
                    runs[SCHEDULED].at_steps if runs else list(near.runs[SCHEDULED].snapshots[-1:]) if near else []
                )
            runs.append(self.simulator.run(time, stores, plan.on, settings, problem.may_fill, derivatives, guesses))
        return runs[0], runs[1], runs[2]

    def _tank_margins(self, t: int, runs: tuple[Run, ...], chains: list[Floats]) -> list[Floats]:
        """(12c) in the crossed copies, and (12a) in the scheduled one."""
        above = least(runs[LOWER].store[1:]) @ chains[LOWER]
        below = -most(runs[UPPER].store[1:]) @ chains[UPPER]
        final = runs[SCHEDULED].store[-1] @ chains[SCHEDULED]
        above[:, 0] -= self._bottom
        below[:, 0] += self._top
        final[:, 0] -= self._final
        _waive(below, self.problem.may_fill)
        _waive(final, np.full(len(final), t < self.problem.horizon.periods - 1))
        return [above, below, final]

    def _pressures(self, runs: tuple[Run, ...], chains: list[Floats]) -> list[Floats]:
        """(11) in the crossed copies."""
        network, limits = self.problem.network, self.problem.limits
        above = least(runs[LOWER].head[:, self._low]) @ chains[LOWER]
        below = -most(runs[UPPER].head[:, self._high]) @ chains[UPPER]
        above[:, 0] -= (network.elevation + limits.min_pressure / network.specific_gravity)[self._low]
        below[:, 0] += (network.elevation + limits.max_pressure / network.specific_gravity)[self._high]
        for margins in (above, below):
            # A junction that no water reaches has a head of minus millions, which would drown every other margin.
            cut_off = margins[:, 0] < -100 * FAR
            margins[cut_off] = 0
            margins[cut_off, 0] = -100 * FAR
        return [above, below]

    def _lift(self, runs: tuple[Run, ...], chains: list[Floats]) -> Floats:
        """The least and most lift that any response can meet, as (2, steps, drives, 1 + unknowns)."""
        lower, upper = runs[LOWER], runs[UPPER]
        ends, drives = np.r_[self._inlet, self._outlet], len(self._inlet)
        low = _by_step(lower, lower.head[:, ends], least) @ chains[LOWER]
        high = _by_step(upper, upper.head[:, ends], most) @ chains[UPPER]
        return np.array([low[:, drives:] - high[:, :drives], high[:, drives:] - low[:, :drives]])

    def _across(self, k: int, lift: Floats, speed: float = 1.0, most_flow: float = 0.0) -> tuple[Floats, Floats]:
        """Drive k's envelope at points across each step's range of lift, and those lifts."""
        share = np.linspace(0, 1, _LIFT_POINTS)[None, :, None]
        lifts = lift[0][:, None] * (1 - share) + lift[1][:, None] * share
        values = np.hstack([self.envelopes[k](step[:, 0], speed, most_flow) for step in lifts])
        return values, lifts.reshape(-1, lift.shape[-1])

    def _power_margins(self, k: int, lift: Floats, setting: Floats, down: Floats, up: Floats) -> Floats:
        """Speed and flow limits at the corners of power and head, as limits on power."""
        (lowest, highest, lowest_slope, highest_slope, _), lifts = self._across(k, lift)
        i, j = lowest.argmax(), highest.argmin()
        floor, ceiling = lowest_slope[i] * lifts[i], highest_slope[j] * lifts[j]
        floor[0], ceiling[0] = lowest[i], highest[j]
        return np.array([setting - down - floor, ceiling - setting - up]) * POWER_IN_METRES / self.most_kw[k]

    def _speed_margins(self, k: int, lift: Floats, speed: Floats, runs: tuple[Run, ...]) -> tuple[Floats, Floats]:
        """The margins of flow of a drive that holds its speed, and the least and most kW that it can draw."""
        drive = self.problem.drives[k]
        kw = np.concatenate([run.pump_kw[:, drive.index, 0] for run in runs])
        margins = np.zeros((2, len(speed)))
        margins[:, 0] = FAR
        if runs[LOWER] is runs[UPPER] and drive.connection.flow_range is None:
            return margins, np.array([kw.min(), kw.max()])
        # On a flat curve the crossed heads alone would allow any flow.
        most_flow = max(
            drive.law.last_point * speed[0], *(1.5 * run.pump_flow[:, drive.index, 0].max() for run in runs)
        )
        (flow, power, by_lift, _, by_speed), lifts = self._across(k, lift, speed[0], most_flow)
        if drive.connection.flow_range is not None:
            for side, (i, sign) in enumerate(((flow.argmin(), 1), (flow.argmax(), -1))):
                margins[side] = by_lift[i] * lifts[i] + by_speed[i] * speed
                margins[side, 0] = flow[i] - drive.connection.flow_range[side]
                margins[side] *= sign * POWER_IN_METRES / drive.connection.flow_range[1]
        return margins, np.array([min(kw.min(), power.min()), max(kw.max(), power.max())])


def _waive(margins: Floats, rows: Flags) -> None:
    margins[rows] = 0
    margins[rows, 0] = FAR


def _by_step(run: Run, values: Floats, extreme: Callable[[Floats], Floats]) -> Floats:
    """The extreme over the instants within each fixed step."""
    steps = run.interval[-1] + 1
    if steps == len(values):
        return values
    return np.array([extreme(values[run.interval == k]) for k in range(steps)])
