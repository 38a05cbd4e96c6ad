"""The relaxation: a linear program in which a group's modes may share a period.

It gives a cost to aim at, volumes to aim for, and from its duals the worth of a metre in each tank at each time.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...problem.accounts import BUDGETS, COST
from ...problem.limit import SPARE
from ...problem.period_levels import may_give
from ...problem.terms import Measure
from ..highs import LinearProgram
from .band import Band
from .iterate import Iterate
from .merit import Merit
from .mode_cuts import best_case, cut_constants, cut_cost, cut_terms, share_down
from .period_summary import Summary

# What a metre of spilt water costs, as a share of the schedule's cost, so that a tank fills only if it must.
_SPILL_PRICE = 1e-3
# A tank whose inflow falls with its level by less than this, per period, says nothing of where else it would go.
_LEAST_SLOPE = 1e-4
# Metres that no change of a volume reaches. Finite bounds spare the simplex method a first phase.
_UNBOUNDED = 1e3
# The share of the penalty on a miss that a level pays if it may give, so that it does so before any other limit.
_GIVING = 0.3


@dataclass(frozen=True)
class Relaxation:
    """`volumes` and `worth` are by boundary and tank. `shares` holds each mode's share, by period and group.

    So are `below`, how far the lower copy lies beneath the volumes, and the price of a metre more of that.
    `spills` is (periods, tanks): where it cannot keep one from filling. `missed` is all that it misses, in metres.
    `given` is (floor or high, periods, tanks): the part of that by which the band may give, at each period's end.
    `prices` tells what a unit of each account costs: 1 for the cost, and for each budget its dual.
    """

    cost: float
    missed: float
    given: Floats
    volumes: Floats
    worth: Floats
    below: Floats
    price_below: Floats
    prices: Floats
    shares: list[list[Floats]]
    spills: Flags
    peak_kw: Floats


def relax(
    merit: Merit,
    summaries: list[list[Summary]],
    about: Floats,
    band: Band,
    earlier: Relaxation | None,
    plan: Iterate | None = None,
) -> Relaxation:
    """Linear `about` some volumes, with the slopes of the modes in their `earlier` shares.

    With a `plan` whose volumes those are, each of its periods is one more mode, for all groups at once.
    """
    at_top = about[1:] > merit.copies.brim - SPARE
    if earlier is None:
        even = [[np.ones(len(group.on)) / len(group.on) for group in period] for period in summaries]
        earlier = _RelaxedProgram(merit, summaries, about, band, even, at_top, plan).solve()
    return _RelaxedProgram(merit, summaries, about, band, earlier.shares, at_top | earlier.spills, plan).solve()


def _mixed(shares: list[Floats], values: list[Floats]) -> Floats:
    """The sum over the groups of their modes' `values`, each in its share."""
    return np.sum([np.tensordot(share, value, 1) for share, value in zip(shares, values)], axis=0)


class _RelaxedProgram:
    """Its unknowns are the modes' shares and the volumes' changes from `about`. Its costs are in units of the scale.

    `full` is (periods, tanks): those that are expected to stand at their tops.
    """

    def __init__(
        self,
        merit: Merit,
        summaries: list[list[Summary]],
        about: Floats,
        band: Band,
        shares: list[list[Floats]],
        full: Flags,
        plan: Iterate | None,
    ) -> None:
        self._merit, self._summaries, self._about, self._band, self._plan = merit, summaries, about, band, plan
        self._problem, self._accounts, self._program = merit.problem, merit.copies.accounts, LinearProgram()
        periods = list(zip(shares, summaries))
        self._rise_slopes = np.array([_mixed(mix, [group.rise for group in each])[:, 1:] for mix, each in periods])
        self._sum_slopes = np.array([_mixed(mix, [group.sums for group in each])[:, 1:] for mix, each in periods])
        self._slacks: list[Ints] = []
        self._modes: list[list[Ints]] = []
        self._missed_by_mode: list[tuple[Ints, Floats]] = []
        self._as_planned: list[Ints] = []
        self._may_fill = merit.problem.may_fill & (band.high[1:] >= merit.copies.brim)
        self._add_volumes(full)
        self._add_lower_copy()
        self._add_band()
        self._add_peaks()
        self._add_tank_balance()
        self._add_budgets()
        for t in range(len(summaries)):
            self._add_period(t)
        self._add_starts()

    def _add_slack(self, rows: Ints) -> None:
        slack = self._program.variables(np.full(rows.shape, self._merit.penalty))
        self._program.put(rows, slack, 1.0)
        self._slacks.append(slack.ravel())

    def _add_volumes(self, full: Flags) -> None:
        """A full tank shuts its inlet, which the network feels as a rise in its head. Any other tank may spill."""
        problem, program, scale = self._problem, self._program, self._merit.cost_scale
        periods, tanks = full.shape
        cost_slopes = self._sum_slopes[:, COST] / scale
        start = problem.network.volumes(problem.start_level) - self._about[0]
        far = np.full((periods, tanks), _UNBOUNDED)
        costs = np.vstack([cost_slopes, np.zeros(tanks)])
        self._change = program.variables(costs, np.vstack([start, -far]), np.vstack([start, far]))

        self._throttling = -np.diagonal(self._rise_slopes, axis1=1, axis2=2)
        overflows = np.array([tank.overflows for tank in problem.network.tanks], dtype=bool)
        self._shut = full & (self._throttling > _LEAST_SLOPE) & self._may_fill & ~overflows
        self._spill = program.variables(np.full(full.shape, _SPILL_PRICE), 0, np.where(self._may_fill, np.inf, 0))
        price = _SPILL_PRICE * self._throttling / 2 + np.maximum(cost_slopes, 0)
        self._head_rise = program.variables(price, 0, np.where(self._shut, np.inf, 0))

    def _add_lower_copy(self) -> None:
        """How far it lies below the volumes. Each mode adds its fall, and water turned away when full fills it."""
        program, (periods, tanks) = self._program, self._shut.shape
        far = np.full((periods, tanks), _UNBOUNDED * (self._merit.copies.count > 1))
        self._below = program.variables(np.zeros((periods + 1, tanks)), 0, np.vstack([np.zeros(tanks), far]))
        self._fall = program.rows(np.zeros((periods, tanks)))
        program.put(self._fall, self._below[1:], 1.0)
        program.put(self._fall[:, :, None], self._below[:-1, None], -np.eye(tanks) - self._rise_slopes)
        program.put(self._fall, self._spill, 1.0)
        program.put(self._fall, self._head_rise, self._throttling)

    def _add_band(self) -> None:
        """(12c) for the lower copy and for an upper one that mirrors it, and (12a) on schedule."""
        program, band, about = self._program, self._band, self._about
        floor = program.rows((band.floor - about)[1:])
        program.put(floor, self._change[1:], 1.0)
        program.put(floor, self._below[1:], -1.0)
        high = program.rows((about - band.high)[1:])
        program.put(high, self._change[1:], -1.0)
        if self._merit.copies.uncertain or self._problem.symmetric:
            program.put(high, self._below[1:], -1.0)
        # The upper copy may fill a tank that the schedule does not.
        most = np.where(self._may_fill, np.inf, 0)
        self._upper_spill = program.variables(np.full(high.shape, _SPILL_PRICE), 0, most)
        program.put(high, self._upper_spill, 1.0)
        if self._may_fill.any():
            brim = program.rows((about - band.high)[1:][self._may_fill])
            program.put(brim, self._change[1:][self._may_fill], -1.0)
            self._add_slack(brim)
        final = program.rows(band.low[-1] - about[-1])
        program.put(final, self._change[-1], 1.0)
        for rows in (floor, high, final):
            self._add_slack(rows)
        self._gives = np.zeros((2, *floor.shape), dtype=bool)
        for limit, t, k in may_give(self._problem):
            self._gives[int(limit.sign < 0), t, k] = True
        self._given = program.variables(np.full(self._gives.sum(), _GIVING * self._merit.penalty))
        program.put(np.array([floor, high])[self._gives], self._given, 1.0)

    def _add_peaks(self) -> None:
        """Each unknown is the kW above what is paid for."""
        accounts = self._accounts
        self._peaks = self._program.variables(accounts.peak_prices / self._merit.cost_scale)
        self._at_peak = self._program.rows(np.tile(-accounts.paid_kw, (len(self._summaries), 1)))
        self._program.put(self._at_peak, self._peaks, 1.0)

    def _add_tank_balance(self) -> None:
        """(12b), to which each mode adds its rise."""
        program, rise, slopes = self._program, np.diff(self._about, axis=0), self._rise_slopes
        self._balance = program.rows(rise, rise)
        program.put(self._balance, self._change[1:], -1.0)
        program.put(self._balance, self._spill, -1.0)
        program.put(self._balance[:, :, None], self._head_rise[:, None], slopes * self._shut[:, None])
        program.put(self._balance[:, :, None], self._change[:-1, None], np.eye(rise.shape[1]) + slopes)

    def _add_budgets(self) -> None:
        """Their margins, on the scale of metres."""
        accounts = self._accounts
        self._budgets = self._program.rows(SPARE / 2 - accounts.allowed / accounts.per_metre)
        slopes = self._sum_slopes[:, BUDGETS] / accounts.per_metre[:, None]
        self._program.put(self._budgets[:, None], self._change[:-1, None], -slopes)
        self._add_slack(self._budgets)

    def _charged(self, sums: Floats, penalty: Floats | float = 0.0, most: Floats | float = np.inf) -> Ints:
        """New unknowns, of which each adds its row of `sums` to the accounts."""
        columns = self._program.variables(sums[:, COST] / self._merit.cost_scale + penalty, 0, most)
        self._program.put(self._budgets, columns[:, None], -sums[:, BUDGETS] / self._accounts.per_metre)
        return columns

    def _add_period(self, t: int) -> None:
        """The shares of each group's modes add up to 1, and keep the cuts."""
        merit, program, period = self._merit, self._program, self._summaries[t]
        whole = program.rows(np.ones(len(period)), 1)
        constants = cut_constants(merit, t)
        cuts = program.rows(-constants[0])
        self._add_slack(cuts)
        terms = [cut_terms(merit, t, group) for group in period]
        at_best = constants + sum(map(best_case, terms))
        self._modes.append([])
        for g, group in enumerate(period):
            modes = self._add_modes(t, group, cuts, terms[g], at_best - best_case(terms[g]))
            program.put(whole[g], modes, 1.0)
            self._modes[t].append(modes)
        if self._shut[t].any():
            self._limit_head_rise(t)
        if self._plan is not None:
            outcome = self._plan.outcomes[t]
            as_planned = self._charged(outcome.sums[None, :, 0])
            program.put(whole, as_planned, 1.0)
            program.put(self._balance[t], as_planned, self._about[t + 1] - self._about[t])
            program.put(self._at_peak[t], as_planned, -outcome.peak_kw[:, 0])
            program.put(cuts, as_planned, -constants[0])
            self._as_planned.append(as_planned)

    def _add_modes(self, t: int, group: Summary, cuts: Ints, terms: Floats, others: Floats) -> Ints:
        """A mode that misses a limit whatever the `others` do pays for that, and asks nothing more of the cuts."""
        program, x = self._program, np.r_[1, self._about[t]]
        reserve, missed = cut_cost(others + terms)
        least_added, most_added = self._within_band(group.margin[..., 1:], t)
        margin = group.margin @ x
        missed += np.maximum(-(margin + most_added), 0).max(axis=1)
        sums = group.sums @ x
        sums[:, COST] += reserve
        modes = self._charged(sums, self._merit.penalty * missed, group.usable.astype(float))
        self._missed_by_mode.append((modes, missed))
        program.put(self._balance[t], modes[:, None], group.rise @ x)
        fall = group.demand_fall + group.reserve_fall * share_down(self._merit, t, others + terms)[:, None]
        program.put(self._fall[t], modes[:, None], -fall)
        program.put(self._at_peak[t], modes[:, None], -group.peak_kw)
        with_reserve = np.where(missed[:, None] == 0, terms[:, :2].sum(axis=1), best_case(terms)[:2].sum(axis=0))
        program.put(cuts, modes[:, None], with_reserve)
        tight = (missed == 0)[:, None] & (margin + least_added < 0)
        for k in np.flatnonzero(tight.any(axis=0)):
            # These modes keep the limit only at some volumes; the others ask nothing of them.
            slope = group.margin[tight[:, k], k, 1:].mean(axis=0)
            row = program.rows(np.zeros(1))
            program.put(row, modes, np.where(tight[:, k], margin[:, k], -self._within_band(slope, t)[0]))
            program.put(row, self._change[t], slope)
            program.put(row, self._below[t], -np.maximum(slope, 0))
            self._add_slack(row)
        return modes

    def _within_band(self, slopes: Floats, t: int) -> tuple[Floats, Floats]:
        """The least and the most that `slopes` add, for volumes within the band."""
        ends = np.array([slopes * (limit[t] - self._about[t]) for limit in (self._band.low, self._band.high)])
        return ends.min(axis=0).sum(axis=-1), ends.max(axis=0).sum(axis=-1)

    def _limit_head_rise(self, t: int) -> None:
        """It can stop what the modes send into the shut tanks, and no more: it must not pump them out."""
        program, shut = self._program, self._shut[t]
        x = np.r_[1, np.where(shut, self._merit.copies.brim, self._about[t])]
        stopping = _LEAST_SLOPE * np.eye(shut.sum()) - self._rise_slopes[t][np.ix_(shut, shut)]
        rows = program.rows(np.zeros(shut.sum()))
        program.put(rows, self._head_rise[t, shut], -1.0)
        for group, modes in zip(self._summaries[t], self._modes[t]):
            needed = np.linalg.lstsq(stopping, (group.rise[:, shut] @ x).T, rcond=None)[0]
            program.put(rows[:, None], modes, np.maximum(needed, 0))

    def _add_starts(self) -> None:
        """Pumps of one kind start at least as often as more of them run than in the period before."""
        weights = self._accounts.weights[Measure.STARTS]
        periods = len(self._summaries)
        for g, group in enumerate(self._summaries[0]):
            for kind in group.kinds:
                drives = group.drives[kind]
                if not weights[:, :, drives].any():
                    continue
                running_before = np.zeros(periods + 1)
                running_before[0] = self._problem.history[-1, drives].sum()
                # The last row, for the period after the horizon, is free.
                running_before[-1] = np.inf
                rows = self._program.rows(-running_before)
                starts = self._charged(weights[:, :, drives[0]].T, most=len(drives))
                self._program.put(rows[:-1], starts, 1.0)
                for t in range(periods):
                    columns, running = self._modes[t][g], self._summaries[t][g].on[:, kind].sum(axis=1)
                    if self._plan is not None:
                        columns = np.r_[columns, self._as_planned[t]]
                        running = np.r_[running, self._plan.plan.on[t, drives].sum()]
                    self._program.put(rows[t], columns, -running)
                    self._program.put(rows[t + 1], columns, running)

    def solve(self) -> Relaxation:
        merit, accounts = self._merit, self._accounts
        answer = self._program.solve(merit.deadline)
        values = answer.values
        missed = values[np.concatenate(self._slacks)].sum()
        missed += sum(values[modes] @ each for modes, each in self._missed_by_mode)
        turned_away = values[self._spill] + values[self._upper_spill] + self._throttling * values[self._head_rise] / 2
        cost = answer.objective - merit.penalty * missed - _SPILL_PRICE * turned_away.sum()
        given = np.zeros(self._gives.shape)
        given[self._gives] = values[self._given]
        cost -= _GIVING * merit.penalty * given.sum()
        worth = answer.duals[self._balance] * merit.cost_scale
        return Relaxation(
            cost=float(cost * merit.cost_scale),
            missed=float(missed + given.sum()),
            given=given,
            volumes=self._about + values[self._change],
            worth=np.vstack([np.zeros(worth.shape[1]), worth]),
            below=values[self._below],
            price_below=np.vstack([np.zeros(worth.shape[1]), answer.duals[self._fall] * merit.cost_scale]),
            prices=np.r_[1, answer.duals[self._budgets] * merit.cost_scale / accounts.per_metre],
            shares=[[values[modes] for modes in period] for period in self._modes],
            spills=turned_away > 1e-6,
            peak_kw=accounts.paid_kw + values[self._peaks],
        )
