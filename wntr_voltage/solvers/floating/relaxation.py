"""The relaxation: a linear program in which a group's modes may share a period.

It gives a cost to aim at, stores to aim for, and from its duals the worth of a metre in each tank at each time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...problem.limit import SPARE
from ..highs import LinearProgram
from .copies import Iterate
from .merit import Merit
from .modes import Summary

# What a metre of spilt water costs, as a share of the schedule's cost, so that a tank fills only if it must.
_SPILL_PRICE = 1e-3
# A tank whose inflow falls with its level by less than this, per period, says nothing of where else it would go.
_LEAST_SLOPE = 1e-4


@dataclass(frozen=True)
class Band:
    """The least and most store at each boundary between periods, and the least at the last one.

    `low` joins the two, with a `cushion` on the last: what to aim for, since whole periods cannot hit a level exactly.
    """

    floor: Floats
    high: Floats
    final: Floats
    cushion: Floats | float = 0.0

    @cached_property
    def low(self) -> Floats:
        aim = np.maximum(np.minimum(self.final + self.cushion, (self.final + self.high[-1]) / 2), self.final)
        return np.vstack([self.floor[:-1], np.maximum(self.floor[-1], aim)])


@dataclass(frozen=True)
class Relaxation:
    """`stores` and `worth` are by boundary and tank. `shares` holds each mode's share, by period and group.

    `spills` is (periods, tanks): where it cannot keep one from filling. `missed` is all that it misses, in metres.
    """

    cost: float
    missed: float
    stores: Floats
    worth: Floats
    shares: list[list[Floats]]
    spills: Flags
    peak_kw: float


def cut_terms(merit: Merit, t: int, summary: Summary) -> Floats:
    """Each mode's part in each cut of period `t`, as (modes, 3, cuts): in its margin, in what all its reserve would
    add to that margin, and in the price of that reserve. Margins are on the scale of metres.
    """
    problem, cuts = merit.problem, merit.cuts[t]
    scheduled, by_down, by_up, drift_down, drift_up = (
        cuts.slope[:, :, summary.drives] * merit.cut_scale[t][:, None, None]
    ).transpose(1, 2, 0)
    (mean, least, most), (down, up) = summary.kw.swapaxes(0, 1), summary.reserve_kw.swapaxes(0, 1)
    price = problem.tariff.reserve[t, summary.drives, None] * problem.horizon.period / 3600
    ways = [(down, by_down, price), (up, by_up, price)]
    if problem.symmetric:
        ways = [(np.minimum(down, up), by_down + by_up, 2 * price)]
    margin = mean @ scheduled + (mean - least) @ drift_down + (most - mean) @ drift_up
    if np.any(cuts.at_rest):
        # The other groups' pumps are taken to run.
        on = np.ones((len(mean), len(problem.drives)), dtype=bool)
        on[:, summary.drives] = summary.on
        margin += (cuts.constant_with(on) - cuts.constant) * merit.cut_scale[t]
    gain = sum(kw @ np.maximum(slope, 0) for kw, slope, _ in ways)
    return np.stack([margin, gain, sum(kw @ (rate * (slope > 0)) for kw, slope, rate in ways)], axis=1)


def cut_cost(terms: Floats) -> tuple[Floats, Floats]:
    """The price of the reserve that whole margins call for, and what they still miss with all of it."""
    margin, gain, price = np.moveaxis(terms, -2, 0)
    needed = np.clip(-margin / np.maximum(gain, 1e-9), 0, 1)
    return (needed * price).max(axis=-1, initial=0), np.maximum(-margin - gain, 0).sum(axis=-1)


def kindest(terms: Floats) -> Floats:
    """For each cut, the terms of the mode that leaves it most."""
    return terms[(terms[:, 0] + terms[:, 1]).argmax(axis=0), :, np.arange(terms.shape[2])].T


def mixed(shares: list[Floats], values: list[Floats]) -> Floats:
    """The sum over the groups of their modes' `values`, each in its share."""
    return np.sum([np.tensordot(share, value, 1) for share, value in zip(shares, values)], axis=0)


def cut_constants(merit: Merit, t: int) -> Floats:
    return np.outer([1, 0, 0], merit.cuts[t].constant * merit.cut_scale[t] - SPARE / 2)


def relax(
    merit: Merit,
    summaries: list[list[Summary]],
    about: Floats,
    band: Band,
    earlier: Relaxation | None,
    plan: Iterate | None = None,
) -> Relaxation:
    """Linear `about` some stores, with the slopes of the modes in their `earlier` shares.

    With a `plan` whose stores those are, each of its periods is one more mode, for all groups at once.
    """
    at_top = about[1:] > merit.copies.brim - SPARE
    if earlier is None:
        even = [[np.ones(len(group.on)) / len(group.on) for group in period] for period in summaries]
        earlier = _solved(merit, summaries, about, band, even, at_top, plan)
    return _solved(merit, summaries, about, band, earlier.shares, at_top | earlier.spills, plan)


def _solved(
    merit: Merit,
    summaries: list[list[Summary]],
    about: Floats,
    band: Band,
    shares: list[list[Floats]],
    full: Flags,
    plan: Iterate | None,
) -> Relaxation:
    problem, scale, program = merit.problem, merit.cost_scale, LinearProgram()
    periods, tanks = problem.horizon.periods, about.shape[1]
    slopes = np.array(
        [mixed(weights, [group.rise for group in period])[:, 1:] for weights, period in zip(shares, summaries)]
    )
    cost_slopes = np.array(
        [mixed(weights, [group.cost for group in period]) for weights, period in zip(shares, summaries)]
    )
    by_store = np.vstack([cost_slopes[:, 1:], np.zeros(tanks)])
    # The unknowns are changes from `about`. Finite bounds spare the simplex method a first phase.
    start = problem.network.stores(problem.start_level) - about[0]
    lowest, highest = (np.vstack([start, np.full((periods, tanks), far)]) for far in (-1e3, 1e3))
    change = program.variables(by_store / scale, lowest, highest)
    own = -np.diagonal(slopes, axis1=1, axis2=2)
    shut = (
        full
        & (own > _LEAST_SLOPE)
        & problem.may_fill
        & np.array([not t.overflows for t in problem.network.tanks], dtype=bool)
    )
    # A tank that is `full` shuts its inlet, which the network feels as a `surge` in its level. Any other may spill.
    spill = program.variables(np.full((periods, tanks), _SPILL_PRICE), 0, np.where(problem.may_fill, np.inf, 0))
    surge = program.variables(
        _SPILL_PRICE * own / 2 + np.maximum(cost_slopes[:, 1:], 0) / scale, 0, np.where(shut, np.inf, 0)
    )
    slack = program.variables(np.full((2, periods, tanks), merit.penalty))
    for side, (limit, sign) in enumerate(((band.low, 1.0), (band.high, -1.0))):
        rows = program.rows(sign * (limit - about)[1:])
        program.put(rows, change[1:], sign)
        program.put(rows, slack[side], 1.0)
    peak = program.variables(np.full(1, problem.tariff.demand_charge / scale))
    balance = program.rows(np.diff(about, axis=0), np.diff(about, axis=0))
    program.put(balance, change[1:], -1.0)
    program.put(balance, spill, -1.0)
    program.put(balance[:, :, None], surge[:, None], slopes * shut[:, None])
    program.put(balance[:, :, None], change[:-1, None], np.eye(tanks) + slopes)
    columns: list[list[Ints]] = []
    slacks, struck = [slack.ravel()], []
    for t, period in enumerate(summaries):
        whole, at_peak = program.rows(np.ones(len(period)), 1), program.rows(np.zeros(1))
        program.put(at_peak, peak, 1.0)
        terms, x = [cut_terms(merit, t, group) for group in period], np.r_[1, about[t]]
        best = cut_constants(merit, t) + sum(map(kindest, terms))
        cuts = program.rows(-cut_constants(merit, t)[0])
        slacks.append(program.variables(np.full(len(cuts), merit.penalty)))
        program.put(cuts, slacks[-1], 1.0)
        columns.append([])
        for g, group in enumerate(period):
            reserve, missed = cut_cost(best - kindest(terms[g]) + terms[g])
            reach = _reach(group.margin[:, 1:], about[t], band, t)
            missed += np.maximum(-(group.margin @ x + reach[1]), 0)
            modes = program.variables(
                (group.cost @ x + reserve) / scale + merit.penalty * missed, 0, group.usable.astype(float)
            )
            program.put(whole[g], modes, 1.0)
            program.put(balance[t], modes[:, None], group.rise @ x)
            program.put(at_peak, modes, -group.peak_kw)
            program.put(cuts, modes[:, None], (terms[g][:, 0] + terms[g][:, 1]) * (missed == 0)[:, None])
            program.put(cuts, modes[:, None], (kindest(terms[g])[:2].sum(axis=0)) * (missed > 0)[:, None])
            if (tight := (missed == 0) & (group.margin @ x + reach[0] < 0)).any():
                slacks.append(_add_pressure(program, merit, group, tight, modes, change[t], about[t], band, t))
            columns[-1].append(modes)
            struck.append((modes, missed))
        if shut[t].any():
            _limit_surge(
                program,
                period,
                columns[-1],
                surge[t],
                slopes[t],
                shut[t],
                np.where(shut[t], merit.copies.brim, about[t]),
            )
        if plan is not None:
            outcome = plan.outcomes[t]
            as_planned = program.variables(outcome.cost[:1] / scale)
            program.put(whole, as_planned, 1.0)
            program.put(balance[t], as_planned, about[t + 1] - about[t])
            program.put(at_peak, as_planned, -outcome.peak_kw[0])
            program.put(cuts, as_planned, -cut_constants(merit, t)[0])
    answer = program.solve(merit.deadline)
    values = answer.values
    missed = values[np.concatenate(slacks)].sum() + sum(values[modes] @ each for modes, each in struck)
    turned_away = values[spill] + own * values[surge] / 2
    cost = answer.objective - merit.penalty * missed - _SPILL_PRICE * turned_away.sum()
    return Relaxation(
        cost=float(cost * scale),
        missed=float(missed),
        stores=about + values[change],
        worth=np.vstack([np.zeros(tanks), answer.duals[balance] * scale]),
        shares=[[values[modes] for modes in period] for period in columns],
        spills=turned_away > 1e-6,
        peak_kw=float(values[peak][0]),
    )


def _limit_surge(
    program: LinearProgram,
    period: list[Summary],
    modes: list[Ints],
    surge: Ints,
    slopes: Floats,
    shut: Flags,
    store: Floats,
) -> None:
    """A surge can stop what the modes send into the `shut` tanks, and no more: it must not pump them out."""
    rows, stopping = program.rows(np.zeros(shut.sum())), _LEAST_SLOPE * np.eye(shut.sum()) - slopes[np.ix_(shut, shut)]
    program.put(rows, surge[shut], -1.0)
    for group, columns in zip(period, modes):
        needed = np.linalg.lstsq(stopping, (group.rise[:, shut] @ np.r_[1, store]).T, rcond=None)[0]
        program.put(rows[:, None], columns, np.maximum(needed, 0))


def _reach(slopes: Floats, about: Floats, band: Band, t: int) -> Floats:
    """The least and the most that `slopes` add within the band."""
    ends = np.array([slopes * (limit[t] - about) for limit in (band.low, band.high)])
    return np.array([ends.min(axis=0).sum(axis=-1), ends.max(axis=0).sum(axis=-1)])


def _add_pressure(
    program: LinearProgram,
    merit: Merit,
    group: Summary,
    tight: Flags,
    modes: Ints,
    change: Ints,
    about: Floats,
    band: Band,
    t: int,
) -> Ints:
    """The modes that are `tight` keep their margin only at some stores; the others ask nothing of them."""
    slope = group.margin[tight, 1:].mean(axis=0)
    row, slack = program.rows(np.zeros(1)), program.variables(np.full(1, merit.penalty))
    program.put(row, modes, np.where(tight, group.margin @ np.r_[1, about], -_reach(slope, about, band, t)[0]))
    program.put(row, change, slope)
    program.put(row, slack, 1.0)
    return slack
