"""The equations that every full model shares. Matrices have a column for each step."""

import casadi as ca
import numpy as np
from scipy import sparse

from ...arrays import Flags, Floats
from ...problem.accounts import BUDGETS, COST, Accounts
from ...problem.data import Problem
from ...problem.limit import Cuts, Quantity, strictest
from ...problem.recipe import bounds_of
from ...problem.terms import Measure, starts_of
from ...water.elements import LEAK
from ...water.givens import Orders
from ...water.laws import Expression
from ...water.simulation import Simulator
from ..solution import LOWER, SCHEDULED, UPPER
from .head_loss import LossBand, loss_function
from .program import Program


class Steps:
    """What is given in each step of the horizon, with the drives `on` at the speeds `speed`, both by period.

    Where the tanks float, the horizon's last instant is one more step, of no length.
    """

    def __init__(self, problem: Problem, simulator: Simulator, on: Flags, speed: Floats) -> None:
        network, horizon = problem.network, problem.horizon
        edges = problem.timetable.breaks(horizon.start, horizon.end, horizon.step)
        edges = np.append(edges, horizon.end) if network.floating else edges
        self.problem, self.simulator, self.on, self.count = problem, simulator, on, len(edges) - 1
        self.time, self.hours = edges[:-1], np.diff(edges) / 3600
        self.period = horizon.step_at(self.time) * horizon.step // horizon.period
        self.given = [
            simulator.conditions(time, Orders.at_speed(speed[t] * on[t])) for time, t in zip(self.time, self.period)
        ]
        self.demand = np.array([given.demand[: len(network.junctions)] for given in self.given]).T
        self.reservoir_head = np.array([network.reservoir_head_at(time) for time in self.time]).T
        self.open = np.array([given.forward for given in self.given], dtype=float).T
        self.setting = np.array([given.setting for given in self.given]).T
        self.is_set = np.array([given.is_set for given in self.given], dtype=float).T
        self.flow_unit = max(float(np.abs(self.demand).sum(axis=0).mean()), 1e-3)
        self.loss = loss_function(network, simulator.laws)
        links, shape = np.arange(len(network.links)), (len(network.nodes), len(network.links))
        self.leaves, self.enters = (
            ca.DM(sparse.csc_matrix((np.ones(len(links)), (nodes, links)), shape=shape))
            for nodes in (network.start, network.end)
        )

    def water(self, flow: Expression) -> Expression:
        """The m3/s of `Measure.WATER`. No demand is pressure-driven here."""
        supplied = (self.leaves - self.enters)[self.problem.network.tank_nodes.stop :, :] @ flow
        return ca.vertcat(supplied, ca.DM(1, self.count))

    def drop(self, head: Expression) -> Expression:
        """H_i - H_j of every link, from the heads of junctions and tanks; (13) gives the reservoirs'."""
        return (self.leaves - self.enters).T @ ca.vertcat(head, self.reservoir_head.reshape(-1, self.count))


def conservation(program: Program, steps: Steps, delivered: Expression, drawn: Expression, side: int = 0) -> Expression:
    """(8): at each junction, inflow - outflow = demand. Returns what flows into each tank."""
    network = steps.problem.network
    surplus = steps.enters @ delivered - steps.leaves @ drawn
    demand = np.array([network.demand_at(time, side) for time in steps.time]).T
    program.require((surplus[: len(network.junctions), :] - demand) / steps.flow_unit)
    return surplus[network.tank_nodes, :]


def exact_head_loss(program: Program, steps: Steps, flow: Expression, drop: Expression, links: list[int]) -> None:
    """(10): H_i - H_j = f(x) in an open link, and all but no flow in a closed one."""
    loss = steps.loss(flow, steps.setting, steps.is_set)[0]
    program.require((steps.open * (drop - loss) + (1 - steps.open) * (flow - LEAK * drop) / steps.flow_unit)[links, :])


def banded_head_loss(program: Program, steps: Steps, flow: Expression, drop: Expression, bands: list[LossBand]) -> None:
    """(20)-(21): H_i - H_j lies within each band about a straight line."""
    for band in bands:
        slope, offset, width = (steps.open * part for part in (band.slope, band.offset, band.width))
        residual = steps.open * drop - slope * flow + (1 - steps.open) * flow / steps.flow_unit
        program.require(residual, offset - width, offset + width)


def tank_balance(program: Program, steps: Steps, before: Expression, after: Expression, inflow: Expression) -> None:
    """(12b): a volume rises by step * inflow / area."""
    area = steps.problem.network.tank_areas[:, None]
    program.require(after - before - inflow * (3600 * steps.hours / area))


def bounds(
    program: Program, steps: Steps, volumes: list[Expression], heads: list[Expression], spare: dict[Quantity, float]
) -> None:
    """The recipe's bounds on each quantity that `spare` names. `volumes` and `heads` are scheduled, lowest, highest."""
    every = bounds_of(steps.problem)
    ends_a_period = np.diff(steps.period, append=steps.period[-1] + 1) > 0
    for bound in (bound for bound in every if bound.quantity in spare and bound.names):
        cases, periods = heads if bound.quantity is Quantity.PRESSURE else volumes, steps.period
        values = cases[LOWER if bound.sign > 0 else UPPER]
        threshold = bound.threshold_at(periods, ends_a_period) + bound.sign * spare[bound.quantity]
        if bound.quantity is Quantity.FINAL_LEVEL:
            values, periods = cases[SCHEDULED][:, -1], periods[-1:]
            threshold = np.minimum(threshold[-1:], strictest(every, Quantity.LEVEL, -1) - spare[Quantity.LEVEL])
        margin = values[bound.places.tolist(), :] - threshold[:, bound.places].T
        program.limit(bound.limit, bound.names, periods, bound.sign * margin)


def power_limits(program: Program, cuts: list[Cuts], dispatch: list[Expression], most_kw: Floats, spare: float) -> None:
    """The cuts, and with them (1)-(6) for every error in the box. `dispatch` is its five (drives, periods) matrices."""
    stacked = ca.vertcat(*dispatch)
    for t, period in enumerate(cuts):
        if count := len(period.constant):
            unit = period.per_metre(most_kw)[:, None]
            margin = ca.DM(period.slope.reshape(count, -1)) @ stacked[:, t] + (period.constant[:, None] - spare * unit)
            program.limit(period.limits, period.elements, np.array([t]), margin, unit)


def costs_and_budgets(
    program: Program,
    steps: Steps,
    accounts: Accounts,
    flow: Expression,
    pump_kw: Expression,
    range_kw: Expression,
    spare: float,
) -> None:
    """(7) and the budgets, for the scheduled flows and the power of every pump by step, and R_up + R_dn by period."""
    problem, horizon = steps.problem, steps.problem.horizon
    step, pumps = horizon.step_at(steps.time), slice(pump_kw.shape[0])
    totals = np.tensordot(accounts.weights[Measure.STARTS], starts_of(problem, steps.on)).tolist()
    for account in range(accounts.count):
        energy, reserve = accounts.weights[Measure.ENERGY][account], accounts.weights[Measure.RESERVE][account]
        totals[account] += ca.dot(ca.DM(energy[step, pumps].T * steps.hours), pump_kw)
        totals[account] += ca.dot(ca.DM(reserve.T * horizon.period / 3600), range_kw)
        water = accounts.weights[Measure.WATER][account]
        totals[account] += ca.dot(ca.DM(water[step].T * 3600 * steps.hours), steps.water(flow))
    program.cost += totals[COST]
    for price, meter, window, paid_kw in zip(accounts.peak_prices, accounts.meters, accounts.windows, accounts.paid_kw):
        peak = program.variable((1, 1), paid_kw)
        metered_kw = ca.DM(meter[None, pumps]) @ pump_kw
        program.require((peak - metered_kw)[0, np.flatnonzero(steps.hours * window[step]).tolist()], 0, np.inf)
        program.cost += price * (peak - paid_kw)
    periods = np.arange(horizon.periods)
    for budget, total, unit in zip(accounts.budgets, totals[BUDGETS], accounts.per_metre):
        # One margin stands for all periods, so each of its copies weighs that much less.
        margin = ca.repmat(budget.most - total - spare * unit, 1, len(periods))
        program.limit(budget.limit, [budget.element], periods, margin, unit * len(periods))
