"""A plan run through three copies of the network: the scheduled one and the two crossed ones that bound it.

Arrays of floats here have a last axis of 1 + unknowns: a value, then its derivatives by one period's unknowns.
Those are the volumes of each copy at the period's start, then the drives' settings, R_dn and R_up, and last the
flows into and out of any valve and booster tanks.
"""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from ...arrays import Flags, Floats
from ...problem.accounts import COST, Accounts
from ...problem.data import Problem
from ...problem.dispatch import POWER_IN_METRES
from ...problem.limit import SPARE, Bound, Quantity, strictest
from ...problem.pump_range import DriveLimits, PumpRange
from ...problem.recipe import bounds_of
from ...problem.switching import Switching
from ...problem.tank_levels import TankLevel
from ...problem.terms import Measure, starts_of
from ...problem.valve_head import ValveHead
from ...water.drive import MOST_LIFT
from ...water.duals import FAR, Chained, by_step, fix, least, most
from ...water.givens import Orders
from ...water.newton import Snapshot
from ...water.simulation import Run, Simulator
from ...water.snapshot import HydraulicsError
from ..solution import DEMAND_SIDE, LOWER, SCHEDULED, UPPER, Plan
from ..status import Deadline
from .flow_controlled import booster_kw, valves
from .iterate import Iterate, PeriodResult

_LOG = logging.getLogger(__name__)
# A tank that is empty for this much too long counts as a metre too low.
_SECONDS_PER_METRE = 3600


class Copies:
    """Evaluates plans for one problem. `rows` names each margin as (limit, element), and `units` gives what a metre
    of it is in that limit's unit. The many `pressure_rows` are last.

    `failures` counts the plans for which no steady state was found, and `instants` the steady states that were.
    """

    def __init__(self, problem: Problem, most_kw: Floats, deadline: Deadline) -> None:
        self.problem, self.most_kw, self.deadline, self.failures = problem, most_kw, deadline, 0
        network, drives, bounds = problem.network, problem.drives, bounds_of(problem)
        self.simulator = Simulator(
            network, drives, problem.timetable, problem.horizon, problem.empty_seconds.sum(axis=0) > 0
        )
        self.instants = 0
        self.accounts = Accounts(problem, most_kw)
        self.empty_seconds = problem.empty_seconds[-problem.horizon.periods :]
        self.can_hold_power = np.array([drive.can_hold_power for drive in drives])
        self.uncertain = network.demand_sigma is not None
        self.count = 3 if self.uncertain or (problem.responds and self.can_hold_power.any()) else 1
        # On a day that is certain, a pump that a full tank stalls is stopped, and mostly can be if starts are plenty.
        free_starts = np.array([not drive.connection.start_cost for drive in drives]) & ~Switching(problem).counted
        self.stops_when_full = free_starts & (self.count == 1)
        # Derivatives serve the polish and the bound on overshoot, and on a large network take most of the memory.
        self._differentiates = (
            self.count > 1 or bool(network.flow_controlled) or any(drive.variable for drive in drives)
        )
        self.states = self.count * len(network.tanks)
        self.unknowns = self.states + 3 * len(drives) + 2 * len(network.flow_controlled)
        self.drive_limits = [DriveLimits(drive, kw) for drive, kw in zip(drives, most_kw)]
        links = network.first_pump + self.simulator.connected
        self._inlet, self._outlet = network.start[links], network.end[links]
        self.draws_from_network = self._inlet < network.tank_nodes.stop
        zone, tanks = network.zones(network.between_junctions), np.r_[network.tank_nodes]
        beside = np.r_[np.c_[network.start, network.end], np.c_[network.end, network.start]]
        self._behind = [np.isin(tanks, beside[zone[beside[:, 0]] == zone[inlet], 1]) for inlet in self._inlet]
        self.empty_at = np.array([tank.min_level for tank in network.tanks])
        self.brim = np.array([tank.max_level for tank in network.tanks])
        self.on_pressures = [bound for bound in bounds if bound.quantity is Quantity.PRESSURE]
        self._on_levels = [bound for bound in bounds if bound.quantity is not Quantity.PRESSURE]
        levels, pressures = (
            [(b.limit, name) for b in some for name in b.names] for some in (self._on_levels, self.on_pressures)
        )
        powers = [(limit, drive.name) for limit in (PumpRange.LEAST_POWER, PumpRange.MOST_POWER) for drive in drives]
        heads = [(ValveHead.HEAD, network.tanks[k].name) for k in network.flow_controlled * 2]
        self.rows = [*levels, *powers, *heads, *pressures]
        self.units = np.r_[np.ones(len(levels)), np.tile(most_kw / POWER_IN_METRES, 2), np.ones(len(heads + pressures))]
        self.pressure_rows = slice(len(self.rows) - len(pressures), len(self.rows))
        self.bottom, self.top = (strictest(bounds, Quantity.LEVEL, sign) for sign in (1, -1))
        self.by_period = [bound for bound in bounds if bound.quantity is Quantity.PERIOD_LEVEL]
        self._final = strictest(bounds, Quantity.FINAL_LEVEL, 1)

    def final(self, may_fill: Flags, least: Floats | None = None) -> Floats:
        """The `least` final volumes, by default of all limits. A tank that must end full has nothing to spare."""
        return np.minimum(
            self._final if least is None else least, np.where(may_fill, self.brim - SPARE, self.top - 2 * SPARE)
        )

    def attempt(
        self,
        plan: Plan,
        near: Iterate | None = None,
        derivatives: bool = True,
        go_on: Callable[[PeriodResult], bool] | None = None,
    ) -> Iterate | None:
        """Run the whole horizon. `near` is a similar point, which gives first guesses and any unchanged periods.

        None if some steady state is not found, or if `go_on` says no to a period.
        """
        problem, derivatives = self.problem, derivatives and self._differentiates
        start = np.tile(problem.network.volumes(problem.start_level), self.count)
        starts: list[Floats] = []
        outcomes: list[PeriodResult] = []
        for t in range(problem.horizon.periods):
            similar = near.outcomes[t] if near else None
            same = near and plan[t].key == near.plan[t].key and np.array_equal(start, near.starts[t])
            if similar is None or not same or similar.sums.shape[1] != 1 + self.unknowns * derivatives:
                try:
                    similar = self.period(t, start, plan[t], similar or (outcomes[-1] if t else None), derivatives)
                except HydraulicsError as error:
                    _LOG.info("A plan is left out: in period %d, %s", t, error)
                    self.failures += 1
                    return None
            starts.append(start)
            outcomes.append(similar)
            start = similar.end[:, 0]
            if go_on is not None and not go_on(similar):
                return None
        totals = np.sum([outcome.sums[:, 0] for outcome in outcomes], axis=0)
        totals += np.tensordot(self.accounts.weights[Measure.STARTS], starts_of(problem, plan.on))
        peak_kw = np.max([outcome.peak_kw[:, 0] for outcome in outcomes], axis=0)
        cost = totals[COST] + self.accounts.peak_cost(peak_kw)
        return Iterate(problem, plan, np.array(starts), tuple(outcomes), totals, float(cost))

    def period(self, t: int, start: Floats, plan: Plan, near: PeriodResult | None, derivatives: bool) -> PeriodResult:
        """Run period `t` from the volumes `start`, under that period's `plan`."""
        problem, network = self.problem, self.problem.network
        self.deadline.remaining()
        unknowns = np.eye(1 + self.unknowns)[1:, : 1 + self.unknowns * derivatives]
        unknowns[:, 0] = np.concatenate(
            [start, plan.setting, plan.down, plan.up, *plan.tank_flow[:, network.flow_controlled]]
        )
        volumes, of_drives, flows = np.split(unknowns, [self.states, self.states + 3 * len(plan.on)])
        setting, down, up = of_drives.reshape(3, len(plan.on), -1)
        flows = flows.reshape(2, len(network.flow_controlled), unknowns.shape[1])
        runner = _Runner(self, t, plan, volumes, flows[0] - flows[1], near)
        low, high = setting - down, setting + up
        # The upper copy delivers q(P_max) and draws q(P_min), and the lower copy the reverse.
        copies = [runner.run(SCHEDULED, setting, setting), runner.run(LOWER, low, high), runner.run(UPPER, high, low)]
        (scheduled, chain), lower, upper = copies
        runs = scheduled, lower[0], upper[0]

        heads, opens, boosters = flows[0], np.zeros(flows.shape[:2], dtype=bool), []
        boosters_kw = np.zeros((len(scheduled.time), chain.shape[1]))
        if network.flow_controlled:
            heads, opens = valves(network, flows, lower, upper)
            boosters = [booster_kw(network, flows, *copy) for copy in copies]
            boosters_kw = boosters[SCHEDULED].sum(axis=1)
        sums, peak = self._accounts(t, copies[SCHEDULED], boosters_kw, down + up)

        dispatch = np.array([setting, down, up, 0 * up, 0 * up])
        drive_margins, lifts = np.zeros_like(dispatch[:2]), np.zeros((len(plan.on), 2, 2))
        drive_margins[:, :, 0] = FAR
        for k in np.flatnonzero(plan.on).tolist():
            if plan.holds[k]:
                parted = runs[LOWER] is not runs[UPPER]
                if self.draws_from_network[k] and parted and self._fills_behind(k, runs[UPPER], plan.may_fill):
                    lift = np.array([self._lift(k, lower, upper)] * 2)
                else:
                    lift = np.array([self._lift_at(runner, k, power, low, high) for power in (low[k], high[k])])
                drive_margins[:, k] = self.drive_limits[k].power_margins((low[k], high[k]), lift)
                lifts[k].T[:] = lift[:, 0, :, 0].min(axis=1), lift[:, 1, :, 0].max(axis=1)
            else:
                pump = problem.drives[k].index
                dispatch[0, k] = scheduled.integral(scheduled.pump_kw[:, [pump]])[0] @ chain / problem.horizon.period
                kw = np.concatenate([run.pump_kw[:, pump, 0] for run in runs])
                if runs[LOWER] is not runs[UPPER] or self.drive_limits[k].limits_flow:
                    flow = max(run.pump_flow[:, pump, 0].max() for run in runs)
                    drive_margins[:, k], between = self.drive_limits[k].at_speed(
                        setting[k], self._lift(k, lower, upper), flow
                    )
                    kw = np.r_[kw, between]
                if problem.drives[k].law.constant_power and self._lift(k, lower, upper)[1, :, 0].max() > MOST_LIFT:
                    kw = np.r_[kw, 0]
                dispatch[3:, k, 0] = np.maximum([dispatch[0, k, 0] - kw.min(), kw.max() - dispatch[0, k, 0]], 0)

        levels = (self._level_margins(bound, t, copies, plan.may_fill) for bound in self._on_levels)
        margins = np.concatenate(
            [*levels, *drive_margins, heads, *(_pressure_margins(bound, copies) for bound in self.on_pressures)]
        )
        margins[:, 0] -= SPARE
        end = np.concatenate([run.volume[-1] @ chain for run, chain in copies[: self.count]])
        return PeriodResult(
            t, plan.on, runs, end, margins, sums, peak, dispatch, lifts, opens, tuple(kw[..., 0] for kw in boosters)
        )

    def _accounts(self, t: int, scheduled: Chained, boosters_kw: Floats, range_kw: Floats) -> tuple[Floats, Floats]:
        """What period `t` adds to each account, and its highest power for each peak."""
        (run, chain), accounts, horizon = scheduled, self.accounts, self.problem.horizon
        step = horizon.step_at(run.time)
        kw = np.concatenate([run.pump_kw @ chain, boosters_kw[:, None]], axis=1)
        per_hour = np.einsum("aic,icu->aiu", accounts.weights[Measure.ENERGY][:, step], kw)
        per_hour += 3600 * np.einsum("air,iru->aiu", accounts.weights[Measure.WATER][:, step], run.water @ chain)
        hours = run.duration @ chain / 3600
        sums = hours[:, 0] @ per_hour
        sums[:, 1:] += per_hour[:, :, 0] @ hours[:, 1:]
        sums += accounts.weights[Measure.RESERVE][:, t] @ range_kw * horizon.period / 3600
        counts = accounts.windows[:, step].T & (run.time < horizon.end)[:, None]
        return sums, most(accounts.meters @ kw * counts[:, :, None])

    def _level_margins(self, bound: Bound, t: int, copies: list[Chained], may_fill: Flags) -> Floats:
        if bound.quantity is Quantity.FINAL_LEVEL:
            margins = (copies[SCHEDULED][0].volume[1:] @ copies[SCHEDULED][1])[-1]
            margins[:, 0] -= self.final(may_fill, bound.threshold)
            fix(margins, np.full(len(margins), t < self.problem.horizon.periods - 1), FAR)
        elif bound.quantity is Quantity.PERIOD_LEVEL:
            run, chain = copies[LOWER if bound.sign > 0 else UPPER]
            by_instant = run.volume[1:] @ chain
            by_instant[:, :, 0] -= bound.threshold_at(t, np.arange(len(by_instant)) == len(by_instant) - 1)
            margins = least(bound.sign * by_instant)
        else:
            run, chain = copies[LOWER if bound.sign > 0 else UPPER]
            margins = least(bound.sign * (run.volume[1:] @ chain))
            margins[:, 0] -= bound.sign * bound.threshold
            fix(margins, may_fill & (bound.sign < 0), FAR)
            if bound.limit is TankLevel.MIN and self.problem.empty_seconds.any():
                margins -= run.empty_s @ chain / _SECONDS_PER_METRE
                margins[:, 0] += self.empty_seconds[t] / _SECONDS_PER_METRE
                # It may touch its bottom, whatever has been backed off from that. Empty throughout, it has no spare.
                margins[:, 0] += (self.empty_seconds[t] > 0) * (bound.threshold - self.empty_at)
                margins[:, 0] += (self.empty_seconds[t] >= self.problem.horizon.period) * 2 * SPARE
        return margins[bound.places]

    def _lift(self, k: int, lower: Chained, upper: Chained) -> Floats:
        """Drive k's least and most lift between two runs that bound the heads, as (2, steps, 1 + unknowns)."""
        ends = [self._inlet[k], self._outlet[k]]
        low = by_step(lower[0], lower[0].head[:, ends], least) @ lower[1]
        high = by_step(upper[0], upper[0].head[:, ends], most) @ upper[1]
        return np.array([low[:, 1] - high[:, 0], high[:, 1] - low[:, 0]])

    def _fills_behind(self, k: int, upper: Run, may_fill: Flags) -> bool:
        """Whether a tank on drive k's suction side may fill, so that less power can bring it more flow."""
        return bool(((upper.volume[..., 0] >= self.brim - SPARE) & self._behind[k] & may_fill).any())

    def _lift_at(self, runner: _Runner, k: int, power: Floats, low: Floats, high: Floats) -> Floats:
        """Drive k's range of lift while it holds `power`, with the tanks and the other drives still crossed.

        The crossed copies themselves would pair its most power with the lift of its least, which no response does.
        """
        low, high = low.copy(), high.copy()
        low[k] = high[k] = power
        return self._lift(k, runner.run(LOWER, low, high), runner.run(UPPER, high, low))


class Simulations:
    """The `Copies` of each problem that one search meets as its limits move, and their counts added up."""

    def __init__(self, most_kw: Floats, deadline: Deadline) -> None:
        self._most_kw, self._deadline = most_kw, deadline
        self._made: list[Copies] = []

    def of(self, problem: Problem) -> Copies:
        for copies in self._made:
            if copies.problem is problem:
                return copies
        self._made.append(Copies(problem, self._most_kw, self._deadline))
        return self._made[-1]

    @property
    def failures(self) -> int:
        return sum(copies.failures for copies in self._made)

    @property
    def instants(self) -> int:
        return sum(copies.instants for copies in self._made)


def _pressure_margins(bound: Bound, copies: list[Chained]) -> Floats:
    run, chain = copies[LOWER if bound.sign > 0 else UPPER]
    if not len(bound.places):
        return chain[:0]
    margins = least(bound.sign * run.head[:, bound.places]) @ chain
    margins[:, 0] -= bound.sign * bound.threshold[bound.places]
    # A junction that no water reaches has a head of minus millions, which would drown every other margin.
    fix(margins, margins[:, 0] < -100 * FAR, -100 * FAR)
    return margins


class _Runner:
    """Runs one period for any copy's volumes and any settings, and never the same run twice."""

    def __init__(
        self, copies: Copies, t: int, plan: Plan, volumes: Floats, tank_flow: Floats, near: PeriodResult | None
    ) -> None:
        self._copies, self._plan, self._tank_flow, self._near = copies, plan, tank_flow, near
        self._same = near is not None and near.period == t and np.array_equal(near.on, plan.on)
        self._time = copies.problem.horizon.start + t * copies.problem.horizon.period
        self._volumes = volumes.reshape(copies.count, len(copies.problem.network.tanks), volumes.shape[1])
        self._runs: dict[bytes, Run] = {}

    def run(self, copy: int, delivers: Floats, draws: Floats) -> Chained:
        copies, volumes = self._copies, self._volumes[copy % self._copies.count]
        settings = delivers[:, 0], np.where(copies.draws_from_network, draws[:, 0], delivers[:, 0])
        derivatives = volumes.shape[1] > 1
        side = DEMAND_SIDE[copy] * copies.uncertain
        if (key := np.concatenate([volumes[:, 0], *settings, [side]]).tobytes()) not in self._runs:
            plan = self._plan
            orders = Orders(plan.on, plan.holds, *settings, side, self._tank_flow[:, 0], plan.valves_open)
            self._runs[key] = copies.simulator.run(
                self._time, volumes[:, 0], orders, plan.may_fill, derivatives, self._guesses(copy), copy == UPPER
            )
            copies.instants += len(self._runs[key].time)
        if not derivatives:
            return self._runs[key], np.ones((1, 1))
        chain = np.concatenate([np.zeros((1, volumes.shape[1])), volumes, delivers, draws, self._tank_flow])
        chain[:, 0], chain[0, 0] = 0, 1
        return self._runs[key], chain

    def _guesses(self, copy: int) -> list[Snapshot]:
        if self._near is not None and self._same and len(self._runs) <= copy:
            return self._near.runs[copy].at_steps
        if self._runs:
            return next(iter(self._runs.values())).at_steps
        return [self._near.runs[SCHEDULED].snapshots[-1]] if self._near else []
